/** Stands outside the package, as LineProtocol does. */
public final class Main {
    public static void main(String[] args) throws Exception {
        LineProtocol.serve(paimonref.Peer::run);
    }
}
