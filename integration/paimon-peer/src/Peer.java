package paimonref;

import java.io.BufferedOutputStream;
import java.io.OutputStream;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.apache.paimon.catalog.Catalog;
import org.apache.paimon.catalog.CatalogContext;
import org.apache.paimon.catalog.CatalogFactory;
import org.apache.paimon.catalog.Identifier;
import org.apache.paimon.options.Options;
import org.apache.paimon.schema.Schema;
import org.apache.paimon.schema.SchemaChange;
import org.apache.paimon.table.FileStoreTable;
import org.apache.paimon.table.sink.TableCommitImpl;
import org.apache.paimon.types.DataField;

/** A client for any release of Paimon since 0.8. */
public final class Peer {
    public static void run(String command, List<String> args) throws Exception {
        OutputStream out = new BufferedOutputStream(System.out, 1 << 16);
        try {
            dispatch(Stream.concat(Stream.of(command), args.stream()).toList(), out);
        } finally {
            out.flush();
        }
    }

    private static void dispatch(List<String> words, OutputStream out) throws Exception {
        switch (words.get(0)) {
            case "create" -> create(new Args(words, null, "--schema=", "--primary-key=", "--partition-by=", "-o="));
            case "alter" -> alter(new Args(words, null, "--add-column=", "-o="));
            case "write" -> Commits.write(new Args(words, "FILE", "-o="));
            case "compact" -> Commits.compact(new Args(words, null, "--full", "-o="));
            case "migrate" -> Commits.migrate(new Args(words, "DIR", "--partition-of="));
            case "read" -> Scans.read(new Args(words, null, "--snapshot=", "--tag=", "--may-hold=", "-o="), out);
            case "changelog" -> Scans.changelog(new Args(words, null, "--from=", "-o="), out);
            case "tag" -> tag(new Args(words, "NAME", "--delete"));
            case "expire" -> expire(new Args(words, null, "--retain-max="));
            default -> throw new IllegalArgumentException("unknown command " + words.get(0));
        }
    }

    private static Catalog catalog(Args args) {
        Options options = new Options();
        options.set("warehouse", Path.of(args.table).toAbsolutePath().getParent().getParent().toString());
        options.set("cache-enabled", "false");
        args.pairs("--catalog-option").forEach(options::set);
        return CatalogFactory.createCatalog(CatalogContext.create(options));
    }

    private static Identifier identifier(Args args) {
        Path table = Path.of(args.table).toAbsolutePath();
        String database = table.getParent().getFileName().toString();
        Args.require(database.endsWith(".db"), "TABLE must be WAREHOUSE/DATABASE.db/NAME");
        return Identifier.create(database.replaceFirst("\\.db$", ""), table.getFileName().toString());
    }

    /** Opens the table with options that hold for this command only. */
    static FileStoreTable open(Args args, Map<String, String> options) throws Exception {
        try (Catalog catalog = catalog(args)) {
            return (FileStoreTable) catalog.getTable(identifier(args)).copy(options);
        }
    }

    private static void create(Args args) throws Exception {
        Schema.Builder schema = Schema.newBuilder();
        for (DataField field : Columns.parse(args.value("--schema"))) {
            schema.column(field.name(), field.type());
        }
        schema.primaryKey(args.list("--primary-key"));
        schema.partitionKeys(args.list("--partition-by"));
        schema.options(args.options());
        try (Catalog catalog = catalog(args)) {
            catalog.createDatabase(identifier(args).getDatabaseName(), true);
            catalog.createTable(identifier(args), schema.build(), false);
        }
    }

    private static void alter(Args args) throws Exception {
        List<SchemaChange> changes = new ArrayList<>();
        if (args.has("--add-column")) {
            Columns.parse(args.value("--add-column")).forEach(f -> changes.add(SchemaChange.addColumn(f.name(), f.type())));
        }
        args.options().forEach((key, value) -> changes.add(SchemaChange.setOption(key, value)));
        try (Catalog catalog = catalog(args)) {
            catalog.alterTable(identifier(args), changes, false);
        }
    }

    private static void tag(Args args) throws Exception {
        FileStoreTable table = open(args, Map.of());
        if (args.has("--delete")) {
            table.deleteTag(args.operands.get(0));
        } else {
            table.createTag(args.operands.get(0));
        }
    }

    private static void expire(Args args) throws Exception {
        Map<String, String> options = Map.of(
                "write-only", "false",
                "snapshot.num-retained.min", "1",
                "snapshot.num-retained.max", args.value("--retain-max"),
                "snapshot.expire.limit", "1000000");
        try (TableCommitImpl commit = open(args, options).newCommit("expiry")) {
            commit.expireSnapshots();
        }
    }
}
