// HL7's validator, against base R4 and without the web. The argument is a file that lists files. For each
// of those it prints a line with its errors, as a JSON array. An error of HAPI's strict parser is listed with them.
import ca.uhn.fhir.context.FhirContext;
import ca.uhn.fhir.context.support.DefaultProfileValidationSupport;
import ca.uhn.fhir.parser.DataFormatException;
import ca.uhn.fhir.parser.StrictErrorHandler;
import ca.uhn.fhir.rest.api.EncodingEnum;
import ca.uhn.fhir.validation.FhirValidator;
import ca.uhn.fhir.validation.ResultSeverityEnum;
import ca.uhn.fhir.validation.SingleValidationMessage;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ArrayNode;
import java.nio.file.Files;
import java.nio.file.Path;
import org.hl7.fhir.common.hapi.validation.support.CommonCodeSystemsTerminologyService;
import org.hl7.fhir.common.hapi.validation.support.InMemoryTerminologyServerValidationSupport;
import org.hl7.fhir.common.hapi.validation.support.SnapshotGeneratingValidationSupport;
import org.hl7.fhir.common.hapi.validation.support.ValidationSupportChain;
import org.hl7.fhir.common.hapi.validation.validator.FhirInstanceValidator;
import org.hl7.fhir.utilities.http.ManagedWebAccess;

public class Validate {
  public static void main(String[] args) throws Exception {
    ManagedWebAccess.setAccessPolicy(ManagedWebAccess.WebAccessPolicy.PROHIBITED);
    FhirContext context = FhirContext.forR4();
    context.setParserErrorHandler(new StrictErrorHandler());
    ValidationSupportChain definitions =
        new ValidationSupportChain(
            new DefaultProfileValidationSupport(context),
            new CommonCodeSystemsTerminologyService(context),
            new InMemoryTerminologyServerValidationSupport(context),
            new SnapshotGeneratingValidationSupport(context));
    FhirValidator validator = context.newValidator().registerValidatorModule(new FhirInstanceValidator(definitions));

    ObjectMapper json = new ObjectMapper();
    for (String file : Files.readAllLines(Path.of(args[0]))) {
      String text = Files.readString(Path.of(file));
      ArrayNode errors = json.createArrayNode();
      try {
        for (SingleValidationMessage each : validator.validateWithResult(text).getMessages()) {
          if (each.getSeverity().compareTo(ResultSeverityEnum.ERROR) < 0) continue;
          errors.addObject().put("id", each.getMessageId()).put("at", each.getLocationString()).put("text", each.getMessage());
        }
        EncodingEnum.detectEncoding(text).newParser(context).parseResource(text);
      } catch (DataFormatException refusal) {
        errors.addObject().put("id", "strict-parser").put("at", "").put("text", refusal.getMessage());
      } catch (RuntimeException crash) {
        errors.addObject().put("id", "crash").put("at", "").put("text", crash.toString());
      }
      System.out.println(errors);
    }
  }
}
