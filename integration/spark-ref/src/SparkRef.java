import java.util.List;
import org.apache.spark.sql.SparkSession;

/** Spark SQL in this JVM, on the Paimon warehouse that the argument names. See README.md. */
public final class SparkRef {
    private SparkRef() {}

    public static void main(String[] args) throws Exception {
        SparkSession spark = SparkSession.builder()
                .master("local[1]")
                .config("spark.log.level", "OFF")
                .config("spark.ui.enabled", "false")
                .config("spark.driver.host", "127.0.0.1")
                .config("spark.driver.bindAddress", "127.0.0.1")
                .config("spark.sql.shuffle.partitions", "1")
                .config("spark.sql.session.timeZone", "UTC")
                .config("spark.sql.warehouse.dir", args[0])
                .config("spark.sql.extensions", "org.apache.paimon.spark.extensions.PaimonSparkSessionExtensions")
                .config("spark.sql.catalog.paimon", "org.apache.paimon.spark.SparkCatalog")
                .config("spark.sql.catalog.paimon.warehouse", "file://" + args[0])
                .config("spark.sql.catalog.paimon.cache-enabled", "false") // Or it would not see tamp's commits.
                .config("spark.sql.defaultCatalog", "paimon")
                .getOrCreate();
        LineProtocol.serve((command, words) -> run(spark, command, words));
    }

    private static void run(SparkSession spark, String command, List<String> args) {
        if (!command.equals("sql")) {
            throw new IllegalArgumentException("unknown command " + command);
        }
        spark.sql(args.get(0)).toJSON().collectAsList().forEach(System.out::println);
    }
}
