import java.lang.reflect.Field;
import java.lang.reflect.Modifier;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.apache.paimon.options.ConfigOption;
import org.apache.paimon.options.FallbackKey;
import org.apache.paimon.options.MemorySize;

/**
 * Prints the options that some classes of a Paimon jar declare, one on each line: the key, the default, and the
 * fallback keys, with tabs between them. A class of Parquet's declares its keys as constants, without defaults.
 */
public final class OptionLister {
    public static void main(String[] classNames) throws ReflectiveOperationException {
        for (String className : classNames) {
            for (Field field : Class.forName(className).getDeclaredFields()) {
                if (Modifier.isStatic(field.getModifiers())) {
                    field.setAccessible(true);
                    print(field.get(null));
                }
            }
        }
    }

    private static void print(Object constant) {
        if (constant instanceof ConfigOption<?> option) {
            List<String> columns = new ArrayList<>(List.of(option.key(), spell(option.defaultValue())));
            for (FallbackKey fallback : option.fallbackKeys()) {
                columns.add(fallback.getKey());
            }
            System.out.println(String.join("\t", columns));
        } else if (constant instanceof String key && key.startsWith("parquet.")) {
            System.out.println(key + "\t");
        }
    }

    /** Spells a value as a user could set it, and no value as nothing. */
    private static String spell(Object value) {
        if (value instanceof Duration duration) {
            return duration.toMillis() + " ms";
        }
        if (value instanceof MemorySize size) {
            return size.getBytes() + " b";
        }
        return value == null ? "" : value.toString();
    }
}
