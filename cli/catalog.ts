// Loads the topics that the settings ask for, and logs what in them cannot be served.
import { packagePath } from '../src/config/package.js';
import type { Settings } from '../src/config/settings.js';
import { MAIA_TOPIC } from '../src/maia/accept.js';
import type { Logger } from '../src/telemetry/log.js';
import { Catalog } from '../src/topics/catalog.js';
import { findTopics } from '../src/topics/find.js';
import { loadTopics, refuseRepeatedUrls } from '../src/topics/load.js';

/** The packaged topics and the operator's own. */
export function loadCatalog(settings: Settings, fhirBase: string, log: Logger): Catalog {
  const bases = [
    fhirBase,
    settings.BROKER_WATCH_URL ?? [],
    settings.BROKER_RELAY_URL ?? [],
    settings.BROKER_SOURCE_BASES,
  ].flat();
  const folders = [packagePath('topics'), settings.BROKER_TOPICS_DIR ?? []].flat();
  const loaded = folders.flatMap((folder) => {
    const own = loadTopics(folder, bases);
    if (own.length === 0) log.warn([`there is no topic in ${folder}`, ...findTopics(folder).ignored].join('; '));
    return own;
  });
  refuseRepeatedUrls(loaded);
  for (const { path, warnings } of loaded) for (const warning of warnings) log.warn({ file: path }, warning);
  const topics = loaded
    .map(({ topic }) => topic)
    .filter(({ url }) => !settings.BROKER_MAIA_STRICT || url === MAIA_TOPIC);
  return new Catalog(topics, bases);
}
