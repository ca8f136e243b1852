import java.io.IOException;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.apache.flink.api.common.JobID;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.table.api.Schema;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.api.TableResult;
import org.apache.flink.table.api.bridge.java.StreamTableEnvironment;
import org.apache.flink.table.connector.ChangelogMode;
import org.apache.flink.types.Row;
import org.apache.paimon.flink.action.ActionBase;
import org.apache.paimon.flink.action.ActionFactory;

/** Flink SQL and Paimon's actions in this JVM. README.md lists the commands. */
public final class FlinkRef {
    private final Cluster cluster = new Cluster();
    private final TableEnvironment batch;

    private FlinkRef() throws Exception {
        Configuration config = cluster.jobConfig();
        config.setString("execution.runtime-mode", "batch");
        config.setString("table.dml-sync", "true");
        config.setString("table.exec.resource.default-parallelism", "1");
        batch = TableEnvironment.create(config);
    }

    public static void main(String[] args) throws Exception {
        LineProtocol.serve(new FlinkRef()::run);
    }

    private void run(String command, List<String> args) throws Exception {
        String first = args.get(0);
        List<String> rest = args.subList(1, args.size());
        switch (command) {
            case "sql" -> print(batch.executeSql(first), System.out);
            case "insert" -> System.out.println(insert(first, rest.get(0), rest.subList(1, rest.size())));
            case "follow" -> System.out.println(follow(first, rest.get(0)));
            case "action" -> System.out.println(startAction(args));
            case "check" -> cluster.check(JobID.fromHexString(first));
            case "stop" -> System.out.println(cluster.stop(JobID.fromHexString(first), rest.get(0)));
            case "cancel" -> cluster.cancel(JobID.fromHexString(first));
            default -> throw new IllegalArgumentException("unknown command " + command);
        }
    }

    private StreamExecutionEnvironment streaming(List<String> settings) throws Exception {
        Configuration config = cluster.jobConfig();
        config.setString("execution.runtime-mode", "streaming");
        config.setString("execution.checkpointing.interval", "500ms");
        config.setString("table.exec.sink.upsert-materialize", "NONE"); // Paimon requires it.
        for (String setting : settings) {
            String[] keyAndValue = setting.split("=", 2);
            config.setString(keyAndValue[0], keyAndValue[1]);
        }
        return new StreamExecutionEnvironment(config);
    }

    /** Returns an environment for one job, with the catalogs that the command "sql" has created. */
    private StreamTableEnvironment withCatalogs(StreamExecutionEnvironment environment) {
        StreamTableEnvironment tables = StreamTableEnvironment.create(environment);
        for (String name : batch.listCatalogs()) {
            if (tables.getCatalog(name).isEmpty()) {
                tables.registerCatalog(name, batch.getCatalog(name).orElseThrow());
            }
        }
        return tables;
    }

    /** Starts a streaming INSERT, which may select from the views "inserts" or "changes" of a Feed. */
    @SuppressWarnings("deprecation")
    private JobID insert(String statement, String directory, List<String> settings) throws Exception {
        StreamExecutionEnvironment environment = streaming(settings);
        StreamTableEnvironment tables = withCatalogs(environment);
        DataStream<Row> feed = environment.addSource(new Feed(directory), Feed.TYPE);
        Schema schema = Schema.newBuilder()
                .columnByMetadata("rowtime", "TIMESTAMP_LTZ(3)")
                .watermark("rowtime", "SOURCE_WATERMARK()")
                .build();
        tables.createTemporaryView("inserts", tables.fromChangelogStream(feed, schema, ChangelogMode.insertOnly()));
        tables.createTemporaryView("changes", tables.fromChangelogStream(feed, schema, ChangelogMode.all()));
        return jobOf(tables.executeSql(statement));
    }

    /** Starts a streaming query, whose changes go to a file as its checkpoints complete. */
    private JobID follow(String query, String file) throws Exception {
        TableResult result = withCatalogs(streaming(List.of())).executeSql(query);
        PrintStream output = new PrintStream(file, StandardCharsets.UTF_8);
        new Thread(() -> {
            try (output) {
                print(result, output);
            } catch (IOException | RuntimeException ended) {
                // The job was cancelled, or it failed, which the command "check" reports.
            }
        }).start();
        return jobOf(result);
    }

    private JobID startAction(List<String> args) throws Exception {
        StreamExecutionEnvironment environment = streaming(List.of());
        ActionBase action = (ActionBase) ActionFactory.createAction(args.toArray(String[]::new)).orElseThrow();
        action.withStreamExecutionEnvironment(environment).build();
        return environment.executeAsync().getJobID();
    }

    private static JobID jobOf(TableResult result) {
        return result.getJobClient().orElseThrow().getJobID();
    }

    /** Prints a line of JSON for each row, with its kind as "_op". */
    private static void print(TableResult result, PrintStream output) throws IOException {
        List<String> columns = result.getResolvedSchema().getColumnNames();
        for (Iterator<Row> rows = result.collect(); rows.hasNext(); ) {
            Row row = rows.next();
            Map<String, Object> fields = new LinkedHashMap<>();
            fields.put("_op", row.getKind().shortString());
            for (int i = 0; i < columns.size(); i++) {
                Object value = row.getField(i);
                fields.put(columns.get(i), value == null || value instanceof Number ? value : value.toString());
            }
            output.println(LineProtocol.toJson(fields));
        }
    }
}
