// Runs HL7's validator on samples, and says which of its errors are excused. docs/conformance.md gives the reasons.
import { tempFile, tempFolder } from '../../support/broker.js';
import { BP, SD } from '../../support/samples.js';
import { runTool } from './java.js';

/** These are not part of R4, and the validator may not fetch them. */
const UNKNOWN_PROFILES = [
  `${BP}backport-subscription-status-r4`,
  ...['MaiaSubscription', 'MaiaRuleBasedEvaluation', 'MaiaRiskAssessmentDefinition'].map((name) => SD + name),
];
const R5_EXTENSION =
  /^Extension url 'http:\/\/hl7\.org\/fhir\/5\.0\/StructureDefinition\/extension-SubscriptionTopic\.\w+' is not valid \(invalid Version '5\.0'\)$/;

/** The validator says in three ways that an entry has no fullUrl, which strict mode leaves out as Tiplu does. */
const NO_FULL_URL = [
  'Bundle_BUNDLE_Entry_NoFullUrl',
  'BUNDLE_BUNDLE_ENTRY_FULLURL_REQUIRED',
  'Bundle_BUNDLE_FullUrl_Missing',
];

export function isExcused({ sample, id, text }) {
  if (id === 'Validation_VAL_Profile_Unknown') return UNKNOWN_PROFILES.includes(/https?:[^' ]+/.exec(text)?.[0]);
  if (id === 'Extension_EXT_Version_Invalid') return R5_EXTENSION.test(text);
  return sample.startsWith('strict ') && NO_FULL_URL.includes(id);
}

/** Every error, with the name of its sample. `java` comes from `buildJava`. */
export async function validate(java, samples, signal) {
  const folder = tempFolder();
  const files = samples.map(({ text }, index) => tempFile(String(index), text, folder));
  const { stdout } = await runTool('java', [...java, 'Validate', tempFile('list', files.join('\n'), folder)], {
    signal,
  });
  const lines = stdout.trim().split('\n');
  if (lines.length !== samples.length) throw new Error(`${samples.length} samples got ${lines.length} answers.`);
  return samples.flatMap(({ name }, index) => JSON.parse(lines[index]).map((error) => ({ sample: name, ...error })));
}
