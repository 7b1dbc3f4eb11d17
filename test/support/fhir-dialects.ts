// Models of how well-known FHIR servers differ where the watcher meets them. They are not those servers.
//
// `next` builds a paging link from the server's own idea of its base, the asked URL, an offset, and an opaque
// token for both. `deletion` builds a history's entry for one.
const withParameter = (url, name, value) => {
  const link = new URL(url);
  link.searchParams.set(name, value);
  return link.href;
};

const deletion = ({ id, at, versionId }, base) => ({
  fullUrl: `${base}/RiskAssessment/${id}`,
  request: { method: 'DELETE', url: `RiskAssessment/${id}` },
  response: { status: '204', etag: `W/"${versionId}"`, lastModified: new Date(at).toISOString() },
});

export const DIALECTS = {
  HAPI: {
    history: true,
    unknownParameter: 'refused',
    shiftsTies: true,
    next: ({ base, token, offset }) => `${base}?_getpages=${token}&_getpagesoffset=${offset}`,
    deletion: (version, base) => ({
      ...deletion(version, base),
      request: { method: 'DELETE', url: `RiskAssessment/${version.id}/_history/${version.versionId}` },
      response: { status: '200 OK', etag: `W/"${version.versionId}"` },
    }),
  },
  Blaze: {
    history: true,
    innerBase: 'http://127.0.0.1:1/fhir',
    unknownParameter: 'dropped',
    next: ({ base, token, isHistory }) => `${base}/RiskAssessment/${isHistory ? '__history-page' : '__page'}/${token}`,
    deletion,
  },
  Firely: {
    history: true,
    historyStatus: 403,
    unknownParameter: 'dropped',
    next: ({ url, offset }) => withParameter(url, '_skip', offset),
  },
  IRIS: {
    history: false,
    maxResults: 1000,
    unknownParameter: 'dropped',
    next: ({ base, token }) => `${base}/RiskAssessment?page=2&queryId=${token}`,
  },
  Azure: {
    history: true,
    emptyFirstPage: true,
    unknownParameter: 'dropped',
    next: ({ url, token }) => withParameter(url, 'ct', token),
    deletion,
  },
  Aidbox: {
    history: true,
    unknownParameter: 'refused',
    next: ({ url, offset, size }) => withParameter(url, 'page', offset / size + 1),
    deletion: ({ id, at, versionId }) => ({
      resource: { resourceType: 'RiskAssessment', id, meta: { versionId, lastUpdated: new Date(at).toISOString() } },
      request: { method: 'DELETE', url: 'RiskAssessment' },
    }),
  },
};

/** No product: the least that the standard allows, with no `self` link, no `fullUrl` and no time for a deletion. */
export const terse = (mode) => ({
  history: mode === 'history',
  isTerse: true,
  emptyFirstPage: true,
  unknownParameter: 'echoed',
  next: ({ url, offset }) => withParameter(url, 'offset', offset),
  deletion: ({ id }) => ({ request: { method: 'DELETE', url: `RiskAssessment/${id}` } }),
});
