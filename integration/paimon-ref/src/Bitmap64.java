package paimonref;

import java.io.OutputStream;
import java.nio.charset.StandardCharsets;
import java.util.Base64;
import java.util.List;
import org.apache.paimon.utils.RoaringBitmap64;

/** The bitmap64 command: the union of numbers and of base64 bitmaps, serialized for the rbm64 function. */
final class Bitmap64 {
    static void run(List<String> words, OutputStream out) throws Exception {
        RoaringBitmap64 union = new RoaringBitmap64();
        for (String word : words.subList(1, words.size())) {
            if (word.matches("-?\\d+")) {
                union.add(Long.parseLong(word));
            } else {
                RoaringBitmap64 given = new RoaringBitmap64();
                given.deserialize(Base64.getDecoder().decode(word));
                union.or(given);
            }
        }
        out.write((Base64.getEncoder().encodeToString(union.serialize()) + "\n").getBytes(StandardCharsets.UTF_8));
    }
}
