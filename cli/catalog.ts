// Loads the topics that the settings ask for, and logs what in them cannot be served.
import { packagePath } from '../src/config/package.js';
import type { Settings } from '../src/config/settings.js';
import { MAIA_TOPIC } from '../src/maia/accept.js';
import type { Logger } from '../src/telemetry/log.js';
import { Catalog } from '../src/topics/catalog.js';
import { findTopics } from '../src/topics/find.js';
import { loadTopics, refuseRepeatedUrls } from '../src/topics/load.js';
import { loadPack } from '../src/topics/packs.js';
import { servedTypesOf } from '../src/topics/topic.js';

/** The packaged topics, the operator's own, and the packs that are switched on. */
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
  const topics = loaded
    .map(({ topic }) => topic)
    .filter(({ url }) => !settings.BROKER_MAIA_STRICT || url === MAIA_TOPIC);
  const packs = [...new Set(settings.BROKER_TOPIC_PACKS)].map((name) => loadPack(name, servedTypesOf(topics), bases));

  const all = [...packs.flatMap((pack) => pack.topics), ...loaded];
  refuseRepeatedUrls(all);
  for (const { path, warnings } of all) for (const warning of warnings) log.warn({ file: path }, warning);
  const catalog = new Catalog(topics, bases, packs);
  if (packs.length > 0 && settings.BROKER_WATCH_URL !== undefined && settings.BROKER_WATCH_TYPES === undefined) {
    log.warn(
      `the watcher follows only ${catalog.watchedTypes.join(', ')}; for a pack's other topics to fire, name their types in BROKER_WATCH_TYPES`,
    );
  }
  return catalog;
}
