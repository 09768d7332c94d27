import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.apache.rocketmq.broker.filter.MessageEvaluationContext;
import org.apache.rocketmq.common.message.MessageDecoder;
import org.apache.rocketmq.filter.SqlFilter;
import org.apache.rocketmq.filter.expression.Expression;
import org.apache.rocketmq.filter.expression.MQFilterException;

/**
 * Asks RocketMQ's own SQL92 evaluator. Reads the properties of one message a line, an empty line,
 * and then conditions. For each condition it prints "refused", or a 0 or 1 for each message.
 */
public class SqlOracle {
    public static void main(String[] arguments) throws Exception {
        BufferedReader in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        List<Map<String, String>> messages = new ArrayList<>();
        for (String line; !(line = in.readLine()).isEmpty(); ) {
            messages.add(MessageDecoder.string2messageProperties(line));
        }
        for (String line; (line = in.readLine()) != null; ) {
            System.out.println(verdicts(line, messages));
        }
    }

    static String verdicts(String condition, List<Map<String, String>> messages) {
        Expression compiled;
        try {
            compiled = new SqlFilter().compile(condition);
        } catch (MQFilterException refusal) {
            return "refused";
        }
        StringBuilder verdicts = new StringBuilder();
        for (Map<String, String> properties : messages) {
            verdicts.append(matches(compiled, properties) ? '1' : '0');
        }
        return verdicts.toString();
    }

    /** The broker takes an exception for a mismatch. */
    static boolean matches(Expression condition, Map<String, String> properties) {
        try {
            return Boolean.TRUE.equals(condition.evaluate(new MessageEvaluationContext(properties)));
        } catch (Exception mismatch) {
            return false;
        }
    }
}
