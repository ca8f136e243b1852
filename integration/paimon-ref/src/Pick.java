package paimonref;

import java.io.OutputStream;
import java.lang.reflect.Proxy;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.apache.paimon.compact.CompactUnit;
import org.apache.paimon.io.DataFileMeta;
import org.apache.paimon.mergetree.LevelSortedRun;
import org.apache.paimon.mergetree.SortedRun;
import org.apache.paimon.mergetree.compact.CompactStrategy;
import org.apache.paimon.mergetree.compact.EarlyFullCompaction;
import org.apache.paimon.mergetree.compact.ForceUpLevel0Compaction;
import org.apache.paimon.mergetree.compact.UniversalCompaction;

/** The pick command: what universal compaction makes of runs that are given only by level and size. */
final class Pick {
    static void run(List<String> words, OutputStream out) throws Exception {
        Map<String, Long> settings = new HashMap<>(Map.of("trigger", 5L, "ratio", 1L, "amplification", 200L, "levels", 6L));
        List<LevelSortedRun> runs = new ArrayList<>();
        for (String word : words.subList(1, words.size())) {
            String[] parts = word.split("[=:]");
            Args.require(parts.length == 2, "expected name=number or Llevel:size, got '" + word + "'");
            if (word.contains("=")) {
                settings.put(parts[0], Long.parseLong(parts[1]));
            } else {
                int level = Integer.parseInt(parts[0].substring(1));
                runs.add(new LevelSortedRun(level, SortedRun.fromSingle(file(Long.parseLong(parts[1])))));
            }
        }
        UniversalCompaction universal = new UniversalCompaction(
                settings.get("amplification").intValue(),
                settings.get("ratio").intValue(),
                settings.get("trigger").intValue(),
                new EarlyFullCompaction(null, settings.get("total"), settings.get("increment")),
                null);
        CompactStrategy strategy = settings.containsKey("force") ? new ForceUpLevel0Compaction(universal, null) : universal;
        Optional<CompactUnit> unit = strategy.pick(settings.get("levels").intValue(), runs);
        String answer = unit.map(u -> u.files().size() + " to L" + u.outputLevel()).orElse("nothing");
        out.write((answer + "\n").getBytes());
    }

    /** A file of which only the size can be asked. */
    private static DataFileMeta file(long size) {
        return (DataFileMeta) Proxy.newProxyInstance(
                Pick.class.getClassLoader(), new Class<?>[] {DataFileMeta.class}, (self, method, arguments) -> {
                    Args.require(method.getName().equals("fileSize"), "a made-up file has no " + method.getName());
                    return size;
                });
    }
}
