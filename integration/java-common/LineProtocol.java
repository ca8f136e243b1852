import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import org.apache.paimon.shade.jackson2.com.fasterxml.jackson.databind.ObjectMapper;

/** The tool's side of the protocol that StartTool in internal/testkit/testenv describes. */
final class LineProtocol {
    private static final ObjectMapper JSON = new ObjectMapper();

    /** Runs one command, and prints its output. */
    interface Handler {
        void run(String command, List<String> args) throws Exception;
    }

    private LineProtocol() {}

    /** Answers commands until standard input ends. It then ends the JVM, whatever threads an engine has left. */
    static void serve(Handler handler) throws IOException {
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        for (String line = input.readLine(); line != null; line = input.readLine()) {
            try {
                List<String> words = List.of(JSON.readValue(line, String[].class));
                handler.run(words.get(0), words.subList(1, words.size()));
                System.out.println("## ok");
            } catch (Throwable failure) {
                System.out.println("## error: " + describe(failure));
            }
        }
        System.exit(0);
    }

    static String toJson(Object value) throws IOException {
        return JSON.writeValueAsString(value);
    }

    /** Gives a failure and its causes on one line. */
    private static String describe(Throwable failure) {
        List<String> causes = new ArrayList<>();
        for (Throwable cause = failure; cause != null; cause = cause.getCause()) {
            causes.add(cause.toString().replace('\n', ' '));
        }
        return String.join(", caused by ", causes);
    }
}
