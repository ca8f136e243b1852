package paimonref;

import java.io.OutputStream;
import java.nio.charset.StandardCharsets;
import java.util.List;
import org.apache.paimon.catalog.CatalogContext;
import org.apache.paimon.catalog.CatalogFactory;
import org.apache.paimon.catalog.Identifier;
import org.apache.paimon.jdbc.JdbcCatalog;
import org.apache.paimon.options.Options;
import org.apache.paimon.schema.Schema;
import org.apache.paimon.schema.SchemaChange;
import org.apache.paimon.table.FileStoreTable;

/** What goes through Paimon's JDBC catalog, which --catalog and --warehouse name. */
final class Jdbc {
    /** The table keeps its catalog's lock, and connects for it by itself. */
    static FileStoreTable table(Args args) throws Exception {
        try (JdbcCatalog catalog = connect(args)) {
            return (FileStoreTable) catalog.getTable(Identifier.fromString(args.table));
        }
    }

    static void create(Args args, Schema schema) throws Exception {
        Identifier name = Identifier.fromString(args.table);
        try (JdbcCatalog catalog = connect(args)) {
            catalog.createDatabase(name.getDatabaseName(), true);
            catalog.createTable(name, schema, false);
        }
    }

    static void alter(Args args, List<SchemaChange> changes) throws Exception {
        try (JdbcCatalog catalog = connect(args)) {
            catalog.alterTable(Identifier.fromString(args.table), changes, false);
        }
    }

    static void tables(List<String> words, OutputStream out) throws Exception {
        Args args = new Args(words, null);
        try (JdbcCatalog catalog = connect(args)) {
            for (String name : catalog.listTables(args.table).stream().sorted().toList()) {
                out.write((name + "\n").getBytes(StandardCharsets.UTF_8));
            }
        }
    }

    private static JdbcCatalog connect(Args args) {
        Args.require(args.has("--catalog") && args.has("--warehouse"), "a catalog needs --catalog and --warehouse");
        String warehouse = args.value("--warehouse");
        Options options = warehouse.startsWith("s3://") ? Location.s3Options() : new Options();
        options.set("metastore", "jdbc");
        options.set("uri", args.value("--catalog"));
        options.set("warehouse", warehouse);
        args.pairs("--catalog-option").forEach(options::set);
        return (JdbcCatalog) CatalogFactory.createUnwrappedCatalog(CatalogContext.create(options), Jdbc.class.getClassLoader());
    }
}
