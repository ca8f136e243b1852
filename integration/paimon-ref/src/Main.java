package paimonref;

import java.io.BufferedOutputStream;
import java.io.BufferedReader;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.OutputStream;
import java.nio.charset.StandardCharsets;
import java.util.List;

/** Dispatches commands, singly or in a batch, and turns failures into one line. */
public final class Main {
    private static final String USAGE =
            "usage: paimon-ref create|write|read|changelog|compact|alter|expire|tag|files TABLE ... | tables DATABASE ... | pick RUN... | bitmap64 N... | batch";

    public static void main(String[] argv) {
        OutputStream out = new BufferedOutputStream(new FileOutputStream(FileDescriptor.out), 1 << 16);
        // Keeps anything a library prints out of the data stream.
        System.setOut(System.err);
        int status = 0;
        try (out) {
            if (List.of(argv).equals(List.of("batch"))) {
                batch(out);
            } else {
                run(List.of(argv), out);
            }
        } catch (Throwable failure) {
            System.err.println("paimon-ref: " + describe(failure));
            status = 1;
        }
        System.exit(status);
    }

    private static void run(List<String> words, OutputStream out) throws Exception {
        switch (words.isEmpty() ? "" : words.get(0)) {
            case "create" -> Ddl.create(words);
            case "alter" -> Ddl.alter(words);
            case "write" -> Write.run(words);
            case "compact" -> Compact.run(words);
            case "read" -> Read.table(words, out);
            case "changelog" -> Read.changelog(words, out);
            case "expire" -> Metadata.expire(words);
            case "tag" -> Metadata.tag(words);
            case "files" -> Metadata.files(words, out);
            case "tables" -> Jdbc.tables(words, out);
            case "bitmap64" -> Bitmap64.run(words, out);
            case "pick" -> Pick.run(words, out);
            default -> throw new IllegalArgumentException(USAGE);
        }
    }

    private static void batch(OutputStream out) throws IOException {
        BufferedReader in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        for (String line; (line = in.readLine()) != null; ) {
            if (line.isBlank()) {
                continue;
            }
            String verdict = "## ok\n";
            try {
                run(Args.split(line.strip()), out);
            } catch (Throwable failure) {
                verdict = "## error: " + describe(failure) + "\n";
            }
            out.write(verdict.getBytes(StandardCharsets.UTF_8));
            out.flush();
        }
    }

    /** Joins the distinct messages of a cause chain. */
    private static String describe(Throwable failure) {
        if (System.getenv("PAIMON_REF_TRACE") != null) {
            failure.printStackTrace();
        }
        StringBuilder line = new StringBuilder();
        for (Throwable t = failure; t != null; t = t.getCause()) {
            String message = t.getMessage();
            if (t.getCause() != null && (message == null || message.equals(t.getCause().toString()))) {
                continue;
            }
            if (message == null || t instanceof Error || t instanceof java.nio.file.FileSystemException) {
                message = t.toString();
            }
            if (line.indexOf(message) < 0) {
                line.append(line.isEmpty() ? "" : ": ").append(message);
            }
        }
        return line.toString().replaceAll("\\s+", " ").strip();
    }
}
