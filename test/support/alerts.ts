export const search = (client, body, query = '') => client.ok('POST', `/admin/alerts/search${query}`, body);

/** The ids of the resources that a search finds, in its order. */
export const found = async (client, body, query) =>
  (await search(client, body, query)).alerts.map(({ resource }) => resource.split('/')[1]);

export const alertOf = async (client, id) => (await search(client, { resource: `RiskAssessment/${id}` })).alerts[0];

/** Changes the sample evaluation to another patient and case. */
export const about = (patient, account) => (resource) => {
  resource.subject.identifier.value = patient;
  resource.encounter.extension[0].valueIdentifier.value = account;
};

export const PID = 'https://klinikum.example/fhir/sid/pid';
export const CASES = 'https://klinikum.example/fhir/sid/fallnummer';
