import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.time.format.DateTimeParseException;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.clients.producer.RecordMetadata;
import org.apache.kafka.common.KafkaException;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * Sends five-minute meter readings from a CSV file to Gridloop, with Kafka's own Java client.
 *
 * <p>It follows schemas/asyncapi.yaml and schemas/meter-readings.json, and uses no code of Gridloop's.
 */
public class SendReadings {
    static final String USAGE = "usage: SendReadings HOST:PORT TOPIC_PREFIX gzip|lz4|snappy|zstd|none FILE";
    static final Set<String> CODECS = Set.of("gzip", "lz4", "snappy", "zstd", "none");
    static final String HEADER = "feeder_id,home_id,interval_start,energy_kwh";
    static final int INTERVAL_S = 300;
    static final int MOST_HOMES = 2000;

    /** What the readings of one message have in common. */
    record Batch(String feederId, long intervalStart) {}

    record Reading(String homeId, double energyKwh) {}

    public static void main(String[] arguments) throws InterruptedException {
        System.setProperty("org.slf4j.simpleLogger.defaultLogLevel", "error");
        try {
            if (arguments.length != 4 || !CODECS.contains(arguments[2])) {
                throw new IllegalArgumentException(USAGE);
            }
            Map<Batch, List<Reading>> batches = read(Path.of(arguments[3]));
            int sent = send(batches, arguments[0], arguments[1] + "meter-readings", arguments[2]);
            System.out.println("Sent " + sent + " messages.");
        } catch (IllegalArgumentException | KafkaException | ExecutionException error) {
            System.err.println("error: " + error.getMessage());
            System.exit(2);
        }
    }

    static int send(Map<Batch, List<Reading>> batches, String brokers, String topic, String codec)
            throws ExecutionException, InterruptedException {
        Map<String, Object> settings = Map.of("bootstrap.servers", brokers, "compression.type", codec);
        List<Future<RecordMetadata>> receipts = new ArrayList<>();
        try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
            producer.partitionsFor(topic); // Fails once if there is no such topic, and not for each message.
            batches.forEach((batch, readings) -> {
                for (int first = 0; first < readings.size(); first += MOST_HOMES) {
                    List<Reading> some = readings.subList(first, Math.min(first + MOST_HOMES, readings.size()));
                    // With the feeder's id as the key, the client's own partitioner picks the right partition.
                    receipts.add(producer.send(new ProducerRecord<>(topic, batch.feederId(), json(batch, some))));
                }
            });
        }
        for (Future<RecordMetadata> receipt : receipts) {
            receipt.get();
        }
        return receipts.size();
    }

    static String json(Batch batch, List<Reading> readings) {
        ObjectNode message = JsonNodeFactory.instance.objectNode()
                .put("type", "meter-readings")
                .put("version", 1)
                .put("writer", "java-example")
                .put("known_at", Instant.now().getEpochSecond())
                .put("feeder_id", batch.feederId())
                .put("interval_start", batch.intervalStart())
                .put("duration_s", INTERVAL_S);
        ArrayNode homeIds = message.putArray("home_ids");
        ArrayNode energyKwh = message.putArray("energy_kwh");
        for (Reading reading : readings) {
            homeIds.add(reading.homeId());
            energyKwh.add(reading.energyKwh());
        }
        return message.toString();
    }

    static Map<Batch, List<Reading>> read(Path file) {
        List<String> lines;
        try {
            lines = Files.readAllLines(file);
        } catch (IOException error) {
            throw new IllegalArgumentException("cannot read " + file + ": " + error);
        }
        if (lines.isEmpty() || !lines.get(0).equals(HEADER)) {
            throw new IllegalArgumentException(file + " must start with the line " + HEADER);
        }
        Map<Batch, List<Reading>> batches = new LinkedHashMap<>();
        for (int row = 1; row < lines.size(); row++) {
            try {
                add(lines.get(row).split(",", -1), batches);
            } catch (IllegalArgumentException | DateTimeParseException error) {
                throw new IllegalArgumentException(file + ", line " + (row + 1) + ": " + error.getMessage());
            }
        }
        return batches;
    }

    static void add(String[] cells, Map<Batch, List<Reading>> batches) {
        if (cells.length != 4) {
            throw new IllegalArgumentException("it has " + cells.length + " cells, not 4");
        }
        long start = Instant.parse(cells[2]).getEpochSecond();
        if (start % INTERVAL_S != 0) {
            throw new IllegalArgumentException(cells[2] + " is not the start of a five-minute interval");
        }
        double energyKwh = Double.parseDouble(cells[3]);
        if (!Double.isFinite(energyKwh)) {
            throw new IllegalArgumentException(cells[3] + " is no amount of energy");
        }
        Batch batch = new Batch(cells[0], start);
        batches.computeIfAbsent(batch, key -> new ArrayList<>()).add(new Reading(cells[1], energyKwh));
    }
}
