// HAPI's generic client as a subscriber and as a publisher. It prints one line for each step: its name and its result.
// The arguments are the FHIR base, the two tokens, JSON or XML, whether to gzip, the folder of samples, and a topic on Binary.
import ca.uhn.fhir.context.FhirContext;
import ca.uhn.fhir.parser.StrictErrorHandler;
import ca.uhn.fhir.rest.api.EncodingEnum;
import ca.uhn.fhir.rest.api.MethodOutcome;
import ca.uhn.fhir.rest.api.SearchStyleEnum;
import ca.uhn.fhir.rest.api.SummaryEnum;
import ca.uhn.fhir.rest.client.apache.GZipContentInterceptor;
import ca.uhn.fhir.rest.client.api.IGenericClient;
import ca.uhn.fhir.rest.client.interceptor.BearerTokenAuthInterceptor;
import ca.uhn.fhir.rest.gclient.IOperationUntypedWithInput;
import ca.uhn.fhir.rest.server.exceptions.BaseServerResponseException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HexFormat;
import java.util.concurrent.Callable;
import org.hl7.fhir.instance.model.api.IBaseOperationOutcome;
import org.hl7.fhir.instance.model.api.IIdType;
import org.hl7.fhir.r4.model.*;

public class Client {
  static final String HEARTBEAT =
      "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/backport-heartbeat-period";

  final FhirContext context = FhirContext.forR4().setParserErrorHandler(new StrictErrorHandler());
  final EncodingEnum format;
  final Path samples;
  final IGenericClient publisher;
  final IGenericClient subscriber;

  Client(String[] args) {
    format = EncodingEnum.valueOf(args[3]);
    samples = Path.of(args[5]);
    context.getRestfulClientFactory().setSocketTimeout(60_000);
    publisher = connect(args[0], args[1], Boolean.parseBoolean(args[4]));
    subscriber = connect(args[0], args[2], Boolean.parseBoolean(args[4]));
  }

  public static void main(String[] args) throws Exception {
    Client client = new Client(args);
    try (Receiver alerts = new Receiver(client.context); Receiver documents = new Receiver(client.context)) {
      IIdType subscription = client.subscribe(alerts);
      client.publish(alerts);
      client.catchUp(subscription, alerts);
      client.carryDocument(args[6], documents);
      client.leave(subscription);
    }
  }

  IGenericClient connect(String base, String token, boolean gzips) {
    IGenericClient client = context.newRestfulGenericClient(base);
    client.setEncoding(format);
    client.registerInterceptor(new BearerTokenAuthInterceptor(token));
    if (gzips) client.registerInterceptor(new GZipContentInterceptor());
    return client;
  }

  <T extends Resource> T sample(Class<T> type, String name) throws IOException {
    return context.newJsonParser().parseResource(type, Files.readString(samples.resolve(name + ".json")));
  }

  static void step(String name, Callable<Object> action) throws Exception {
    try {
      System.out.println(name + ": " + action.call());
    } catch (BaseServerResponseException refusal) {
      System.out.println(name + ": " + refusal.getStatusCode() + " " + firstIssue(refusal.getOperationOutcome()));
    }
  }

  static String firstIssue(IBaseOperationOutcome outcome) {
    return outcome == null ? "without an outcome" : ((OperationOutcome) outcome).getIssueFirstRep().getDiagnostics();
  }

  static String value(Parameters parameters, String name) {
    return parameters.getParameterValue(name).primitiveValue();
  }

  static IOperationUntypedWithInput<Parameters> operation(IGenericClient client, IIdType on, String name) {
    return client.operation().onInstance(on.toUnqualifiedVersionless()).named(name).withNoParameters(Parameters.class);
  }

  IIdType subscribe(Receiver alerts) throws Exception {
    step("capabilities", () -> subscriber.capabilities().ofType(CapabilityStatement.class).execute().getSoftware().getName());
    for (SearchStyleEnum style : new SearchStyleEnum[] {SearchStyleEnum.GET, SearchStyleEnum.POST}) {
      step("topics by " + style, () -> {
        Bundle first = subscriber.search().forResource(Basic.class).count(2).usingStyle(style).returnBundle(Bundle.class).execute();
        return first.getEntry().size() + " and " + subscriber.loadPage().next(first).execute().getEntry().size();
      });
    }
    Subscription wanted = sample(Subscription.class, "subscription");
    wanted.getChannel().setEndpoint(alerts.url());
    step("validate a new subscription", () -> firstIssue(subscriber.validate().resource(wanted).execute().getOperationOutcome()));
    IIdType id = subscriber.create().resource(wanted).execute().getId().toUnqualifiedVersionless();
    step("handshake", alerts::next);
    // The broker records the handshake just after the webhook has answered.
    while (subscriber.read().resource(Subscription.class).withId(id).execute().getStatus() != Subscription.SubscriptionStatus.ACTIVE)
      Thread.sleep(20);
    step("create it again", () -> {
      MethodOutcome again =
          subscriber.create().resource(wanted).conditional().where(Subscription.URL.matches().value(alerts.url())).execute();
      return again.getId().getIdPart().equals(id.getIdPart()) ? "found" : "created";
    });
    Subscription stored = subscriber.read().resource(Subscription.class).withId(id).execute();
    step("validate the stored subscription", () -> firstIssue(subscriber.validate().resource(stored).execute().getOperationOutcome()));
    step("update", () -> subscriber.update().resource(stored.setReason("Übernahme ins KIS")).execute().getId().getVersionIdPart());
    step("read some elements", () -> subscriber.read().resource(Subscription.class).withId(id).elementsSubset("reason").execute().getReason().length());
    step("search", () -> subscriber.search().forResource(Subscription.class).usingStyle(SearchStyleEnum.POST)
        .elementsSubset("status").returnBundle(Bundle.class).execute().getTotal());
    return id;
  }

  void publish(Receiver alerts) throws Exception {
    step("transaction", () -> {
      Bundle bundle = new Bundle().setType(Bundle.BundleType.TRANSACTION);
      for (Resource each : new Resource[] {sample(Basic.class, "definition"), sample(Device.class, "device")})
        bundle.addEntry().setResource(each).getRequest().setMethod(Bundle.HTTPVerb.PUT).setUrl(each.getIdElement().getValue());
      return publisher.transaction().withBundle(bundle).execute().getEntry().stream().map(each -> each.getResponse().getStatus()).toList();
    });
    RiskAssessment evaluation = sample(RiskAssessment.class, "evaluation");
    IIdType id = evaluation.getIdElement();
    step("validate an evaluation", () -> firstIssue(publisher.validate().resource(evaluation).execute().getOperationOutcome()));
    step("publish", () -> publisher.update().resource(evaluation).execute().getCreated());
    step("accept", () -> operation(publisher, id, "$accept").returnResourceType(RiskAssessment.class).execute().getMeta().getVersionId());
    step("alert", alerts::next);
    step("delivery by POST", () -> value(operation(publisher, id, "$delivery").execute(), "matched"));
    step("delivery by GET", () -> value(operation(publisher, id, "$delivery").useHttpGet().execute(), "matched"));
    step("read a summary", () -> subscriber.read().resource(RiskAssessment.class).withId(id).summaryMode(SummaryEnum.TRUE).execute().getPrediction().size());
    step("read a version", () -> publisher.read().resource(RiskAssessment.class).withIdAndVersion(id.getIdPart(), "2").execute().fhirType());
    step("stale update", () -> publisher.update().resource(evaluation).withId(id.withVersion("1")).execute());
  }

  void catchUp(IIdType id, Receiver alerts) throws Exception {
    step("status", () -> Receiver.describe(operation(subscriber, id, "$status").returnResourceType(Bundle.class).execute()));
    step("events", () -> Receiver.describe(subscriber.operation().onInstance(id).named("$events")
        .withParameter(Parameters.class, "eventsSinceNumber", new StringType("1")).returnResourceType(Bundle.class).execute()));
    step("test", () -> value(operation(subscriber, id, "$test").execute(), "outcome"));
    step("test event", alerts::next);
    step("resend", () -> {
      // Only a settled event is sent again, and the broker records a delivery just after the webhook has answered.
      while (!value(operation(publisher, new IdType("RiskAssessment/aki-4711"), "$delivery").execute(), "delivered").equals("1"))
        Thread.sleep(20);
      return firstIssue(operation(subscriber, id, "$resend").returnResourceType(OperationOutcome.class).execute());
    });
    step("resent alert", alerts::next);
    step("attempts", () -> operation(subscriber, id, "$attempts").execute().getParameterFirstRep().getName());
    step("secret", () -> value(operation(subscriber, id, "$rotate-secret").execute(), "secret").split("_")[0]);
  }

  /** MAIA's topic allows only JSON, so this subscription is the one whose notifications come in the client's format. */
  void carryDocument(String topic, Receiver documents) throws Exception {
    Subscription wanted = sample(Subscription.class, "subscription").setCriteria(topic);
    wanted.setMeta(null);
    wanted.getChannel().setEndpoint(documents.url()).getPayloadElement().setValue(format.getResourceContentTypeNonLegacy());
    wanted.getChannel().getExtensionByUrl(HEARTBEAT).setValue(new UnsignedIntType(1));
    subscriber.create().resource(wanted).execute();
    step("second handshake", documents::next);
    step("heartbeat", documents::nextHeartbeat);
    Binary letter = new Binary().setContentType("application/pdf").setData(HexFormat.of().parseHex("2550444600ff80"));
    IIdType id = publisher.create().resource(letter).execute().getId().toUnqualifiedVersionless();
    step("document", documents::next);
    step("read the document", () -> {
      Binary read = subscriber.read().resource(Binary.class).withId(id).execute();
      return read.getContentType() + " " + HexFormat.of().formatHex(read.getData());
    });
  }

  void leave(IIdType subscription) throws Exception {
    IIdType patient = publisher.create().resource(new Patient().setActive(true)).execute().getId().toUnqualifiedVersionless();
    step("everything", () -> operation(publisher, patient, "$everything").returnResourceType(Bundle.class).execute().getTotal());
    step("erase", () -> value(publisher.operation().onType(Patient.class).named("$erase")
        .withParameter(Parameters.class, "patient", new Reference(patient)).execute(), "resources"));
    subscriber.delete().resourceById(subscription).execute();
    step("read the deleted", () -> subscriber.read().resource(Subscription.class).withId(subscription).execute());
  }
}
