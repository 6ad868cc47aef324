import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse;
import java.net.http.HttpResponse.BodyHandlers;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * The main job, as a loan system would run it with the JDK's own HTTP client and every default.
 *
 * <p>Usage: java MainJob.java URL KEY MODEL BOOK TARGET APPLICATIONS
 *
 * <p>BOOK is a CSV file to train on. APPLICATIONS has one JSON application a line, and each is decided once. The
 * answers are printed one a line. Any unexpected answer ends the program with an error.
 */
public class MainJob {
    private static final int SINGLES = 20;
    private static final int BATCH_SIZE = 1000;

    private final HttpClient http = HttpClient.newHttpClient();
    private final String url;
    private final String key;
    private final String modelPath;
    private final String decisionsPath;

    private MainJob(String url, String key, String model) {
        this.url = url;
        this.key = key;
        this.modelPath = "/v1/admin/models/" + model;
        this.decisionsPath = "/v1/models/" + model + "/decisions";
    }

    public static void main(String[] arguments) throws Exception {
        MainJob job = new MainJob(arguments[0], arguments[1], arguments[2]);
        job.train(job.upload(Path.of(arguments[3])), arguments[4]);
        job.releaseAndRollBack();

        List<String> applications = Files.readAllLines(Path.of(arguments[5]));
        int lastSingles = applications.size() - SINGLES;
        job.decideSingly(applications.subList(0, SINGLES));
        for (int from = SINGLES; from < lastSingles; from += BATCH_SIZE) {
            job.decideAndRetry(applications.subList(from, Math.min(from + BATCH_SIZE, lastSingles)), "batch-" + from);
        }
        job.decideSingly(applications.subList(lastSingles, applications.size()));
    }

    private String upload(Path book) throws Exception {
        HttpRequest.Builder upload = request("/v1/admin/datasets").header("Content-Type", "text/csv");
        return field(send(upload.POST(BodyPublishers.ofFile(book)), 201), "id");
    }

    private void train(String datasetId, String target) throws Exception {
        String settings = String.format("{\"dataset_id\": \"%s\", \"target\": \"%s\"}", datasetId, target);
        HttpResponse<String> job = send(post(modelPath + "/train", settings), 202);
        String jobPath = "/v1/admin/jobs/" + field(job, "id");
        while (List.of("queued", "running").contains(field(job, "status"))) {
            Thread.sleep(100);
            job = send(request(jobPath), 200);
        }
        require(field(job, "status").equals("succeeded"), "Training failed", job);
    }

    /** A rollback whose body is lost goes one release back. With three releases, that is not release 1. */
    private void releaseAndRollBack() throws Exception {
        for (String threshold : List.of("0.2", "0.4", "0.6")) {
            String release = "{\"version\": 1, \"review_threshold\": {\"rule\": \"fixed\", \"value\": %s}}";
            send(post(modelPath + "/releases", String.format(release, threshold)), 201);
        }
        send(post(modelPath + "/rollback", "{\"release\": 1}"), 201);
        HttpResponse<String> live = send(request(modelPath + "/releases/live"), 200);
        require(field(live, "rollback_of").equals("1"), "The wrong release is live", live);
    }

    private void decideSingly(List<String> applications) throws Exception {
        for (String application : applications) {
            System.out.println(send(post(decisionsPath, application), 201).body());
        }
    }

    private void decideAndRetry(List<String> applications, String idempotencyKey) throws Exception {
        String body = "{\"applications\": [" + String.join(",", applications) + "]}";
        HttpRequest.Builder batch = post(decisionsPath + "/batch", body).header("Idempotency-Key", idempotencyKey);
        HttpResponse<String> first = send(batch, 201);
        HttpResponse<String> retry = send(batch, 201);
        require(retry.body().equals(first.body()), "A retry got another answer", retry);
        require(retry.headers().firstValue("Idempotent-Replayed").isPresent(), "A retry is not marked", retry);
        System.out.println(first.body());
    }

    private HttpRequest.Builder request(String path) {
        return HttpRequest.newBuilder(URI.create(url + path)).header("Authorization", "Bearer " + key);
    }

    private HttpRequest.Builder post(String path, String json) {
        return request(path).header("Content-Type", "application/json").POST(BodyPublishers.ofString(json));
    }

    private HttpResponse<String> send(HttpRequest.Builder request, int status) throws Exception {
        HttpResponse<String> response = http.send(request.build(), BodyHandlers.ofString());
        require(response.statusCode() == status, "Expected status " + status, response);
        return response;
    }

    /** The first plain value of that name. The JDK has no JSON parser. */
    private static String field(HttpResponse<String> response, String name) {
        Matcher value = Pattern.compile("\"" + name + "\":\\s*\"?([\\w-]+)").matcher(response.body());
        require(value.find(), "There is no " + name, response);
        return value.group(1);
    }

    private static void require(boolean holds, String fault, HttpResponse<String> response) {
        if (!holds) {
            String body = response.body();
            throw new AssertionError(fault + ": " + response + " " + body.substring(0, Math.min(body.length(), 2000)));
        }
    }
}
