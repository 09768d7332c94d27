import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.lang.reflect.Field;
import java.util.Arrays;
import java.util.List;
import org.apache.rocketmq.tools.command.MQAdminStartup;

/** Runs the official mqadmin once for each line of tab-separated words, since a JVM for each would take minutes. */
public class Mqadmin {
    public static void main(String[] args) throws Exception {
        System.setErr(System.out);
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String line = input.readLine(); line != null; line = input.readLine()) {
            String[] words = line.split("\t");
            MQAdminStartup.main(Arrays.copyOfRange(words, 1, words.length));
            forgetCommands();
            System.out.println("\nend of " + words[0]);
        }
        System.exit(0);
    }

    /** Some commands keep the client that they have shut down, so each run needs new ones. */
    private static void forgetCommands() throws IllegalAccessException {
        for (Field field : MQAdminStartup.class.getDeclaredFields()) {
            if (field.getType() == List.class) {
                field.setAccessible(true);
                ((List<?>) field.get(null)).clear();
            }
        }
    }
}
