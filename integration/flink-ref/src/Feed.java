import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.apache.flink.api.common.state.ListState;
import org.apache.flink.api.common.state.ListStateDescriptor;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.runtime.state.FunctionInitializationContext;
import org.apache.flink.runtime.state.FunctionSnapshotContext;
import org.apache.flink.streaming.api.checkpoint.CheckpointedFunction;
import org.apache.flink.streaming.api.functions.source.SourceFunction;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.types.Row;
import org.apache.flink.types.RowKind;
import org.apache.paimon.shade.jackson2.com.fasterxml.jackson.databind.JsonNode;
import org.apache.paimon.shade.jackson2.com.fasterxml.jackson.databind.ObjectMapper;

/**
 * A source of the batches 0.json, 1.json and so on, as they appear in a directory. Unlike Flink's file source, it keeps
 * their order, and no checkpoint divides a batch from its watermark. So a snapshot's watermark tells what it must hold.
 */
@SuppressWarnings("deprecation") // The newer Source interface would take five classes.
final class Feed implements SourceFunction<Row>, CheckpointedFunction {
    static final TypeInformation<Row> TYPE =
            Types.ROW_NAMED(new String[] {"p", "k", "n", "s"}, Types.INT, Types.INT, Types.LONG, Types.STRING);

    private static final ObjectMapper JSON = new ObjectMapper();

    private final String directory;
    private int next;
    private transient ListState<Integer> state;
    private volatile boolean cancelled;

    Feed(String directory) {
        this.directory = directory;
    }

    @Override
    public void run(SourceContext<Row> context) throws IOException, InterruptedException {
        while (!cancelled) {
            Path file = Path.of(directory, next + ".json");
            if (!Files.exists(file)) {
                Thread.sleep(20);
                continue;
            }
            JsonNode batch = JSON.readTree(file.toFile());
            long watermark = batch.get("watermark").longValue();
            synchronized (context.getCheckpointLock()) {
                for (JsonNode row : batch.get("rows")) {
                    context.collectWithTimestamp(toRow(row), watermark);
                }
                context.emitWatermark(new Watermark(watermark));
                Files.writeString(Path.of(directory, next + ".read"), "");
                next++;
            }
        }
    }

    private static Row toRow(JsonNode row) {
        Long n = row.hasNonNull("n") ? row.get("n").longValue() : null;
        String s = row.path("s").textValue();
        return Row.ofKind(toKind(row.get("_op").textValue()), row.get("p").intValue(), row.get("k").intValue(), n, s);
    }

    private static RowKind toKind(String op) {
        for (RowKind kind : RowKind.values()) {
            if (kind.shortString().equals(op)) {
                return kind;
            }
        }
        throw new IllegalArgumentException("unknown _op " + op);
    }

    @Override
    public void cancel() {
        cancelled = true;
    }

    @Override
    public void initializeState(FunctionInitializationContext context) throws Exception {
        state = context.getOperatorStateStore().getListState(new ListStateDescriptor<>("next", Types.INT));
        for (int saved : state.get()) {
            next = saved;
        }
    }

    @Override
    public void snapshotState(FunctionSnapshotContext context) throws Exception {
        state.update(List.of(next));
    }
}
