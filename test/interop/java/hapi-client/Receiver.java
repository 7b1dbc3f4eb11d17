// An EHR's webhook on loopback, which reads each notification with HAPI's strict parser.
import ca.uhn.fhir.context.FhirContext;
import ca.uhn.fhir.rest.api.EncodingEnum;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.stream.Collectors;
import org.hl7.fhir.r4.model.Bundle;
import org.hl7.fhir.r4.model.Parameters;

class Receiver implements AutoCloseable {
  private final FhirContext context;
  private final HttpServer server;
  private final BlockingQueue<String> arrivals = new LinkedBlockingQueue<>();
  private final BlockingQueue<String> heartbeats = new LinkedBlockingQueue<>();

  Receiver(FhirContext context) throws IOException {
    this.context = context;
    server = HttpServer.create(new InetSocketAddress(InetAddress.getByName("127.0.0.1"), 0), 0);
    server.createContext("/", this::take);
    server.start();
  }

  /** The type of a notification, its number, and the types of the resources that follow its status. */
  static String describe(Bundle bundle) {
    Parameters status = (Parameters) bundle.getEntryFirstRep().getResource();
    String type = status.getParameterValue("type").primitiveValue();
    String number = status.getParameterValue("events-since-subscription-start").primitiveValue();
    String carried =
        bundle.getEntry().stream().skip(1).map(each -> " " + each.getResource().fhirType()).collect(Collectors.joining());
    return type + " " + number + carried;
  }

  private void take(HttpExchange exchange) throws IOException {
    String arrival;
    try {
      EncodingEnum format = EncodingEnum.forContentType(exchange.getRequestHeaders().getFirst("Content-Type"));
      arrival = format + " " + describe(format.newParser(context).parseResource(Bundle.class, exchange.getRequestBody()));
    } catch (RuntimeException refusal) {
      arrival = refusal.toString();
    }
    (arrival.contains(" heartbeat ") ? heartbeats : arrivals).add(arrival);
    exchange.sendResponseHeaders(200, -1);
    exchange.close();
  }

  String url() {
    return "http://127.0.0.1:" + server.getAddress().getPort() + "/hook";
  }

  String next() throws InterruptedException {
    return arrivals.poll(60, TimeUnit.SECONDS);
  }

  String nextHeartbeat() throws InterruptedException {
    return heartbeats.poll(60, TimeUnit.SECONDS);
  }

  @Override
  public void close() {
    server.stop(0);
  }
}
