// Answers any exception with an OperationOutcome that gives nothing away.
import { FHIR_JSON } from '../fhir/backport.js';
import { operationOutcome, problem, Refusal, tryLater, unreadable } from '../fhir/outcome.js';
import { faultReporter, type Logger } from '../telemetry/log.js';
import { StoreUnavailable } from '../redis/unavailable.js';
import type { Reply } from './route.js';

/** The one mapping from an error to HTTP. */
export function errorRefusals(log: Logger): (error: unknown) => Refusal {
  const reportOutage = faultReporter(log, 'requests are answered with 503');
  return (error) => {
    if (error instanceof Refusal) return error;
    if (error instanceof URIError) return unreadable('The URL has a broken percent-encoding.');
    if (error instanceof StoreUnavailable) {
      reportOutage(error);
      return tryLater(
        503,
        `The store is unavailable: ${error.message}. A write has happened whole or not at all; a PUT or $accept may be repeated.`,
      );
    }
    log.error({ fault: error }, 'a request failed');
    return new Refusal(500, [
      problem('exception', 'The broker failed; see its log. A write has happened whole or not at all.'),
    ]);
  };
}

export function refusalReply({ status, findings, headers }: Refusal): Reply {
  return { status, headers, type: FHIR_JSON, body: operationOutcome(findings) };
}
