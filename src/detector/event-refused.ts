// The refusal that matters beyond the request: somebody should have been told of something, and was not.
import { type Finding, Refusal } from '../fhir/outcome.js';
import type { Ref } from '../fhir/reference.js';
import type { Topic } from '../topics/topic.js';

export interface WouldBeEvent {
  ref: Ref;
  topic: Topic;
}

export class EventRefused extends Refusal {
  constructor(
    findings: Finding[],
    /** Every write of the commit that would have fired, nearly did, or could not be judged. The sound ones are lost with the rest. */
    readonly events: WouldBeEvent[],
  ) {
    super(422, findings);
  }
}
