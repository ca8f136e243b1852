import java.util.List;
import org.apache.spark.sql.SparkSession;

/** Spark SQL in this JVM, on loopback. README.md lists the commands. */
public final class SparkRef {
    private final SparkSession spark = SparkSession.builder()
            .master("local[1]")
            .config("spark.log.level", "OFF")
            .config("spark.ui.enabled", "false")
            .config("spark.driver.host", "127.0.0.1")
            .config("spark.driver.bindAddress", "127.0.0.1")
            .config("spark.sql.shuffle.partitions", "1")
            .config("spark.sql.session.timeZone", "UTC")
            .config("spark.sql.extensions", "org.apache.paimon.spark.extensions.PaimonSparkSessionExtensions")
            .getOrCreate();

    private SparkRef() {}

    public static void main(String[] args) throws Exception {
        LineProtocol.serve(new SparkRef()::run);
    }

    private void run(String command, List<String> args) {
        switch (command) {
            case "catalog" -> addCatalog(args.get(0), args.get(1));
            case "sql" -> spark.sql(args.get(0)).toJSON().collectAsList().forEach(System.out::println);
            default -> throw new IllegalArgumentException("unknown command " + command);
        }
    }

    private void addCatalog(String name, String directory) {
        String prefix = "spark.sql.catalog." + name;
        spark.conf().set(prefix, "org.apache.paimon.spark.SparkCatalog");
        spark.conf().set(prefix + ".warehouse", "file://" + directory);
        spark.conf().set(prefix + ".cache-enabled", "false");
    }
}
