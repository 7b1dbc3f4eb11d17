// Reads a topic or a definition from its file, in JSON or in XML, since guides publish both.
import { readingJson } from '../config/json-file.js';
import { readTextOrBytes } from '../config/text-file.js';
import { isObject, type JsonObject, readJson } from '../fhir/json.js';
import { looksLikeXml } from '../fhir/xml/decode.js';
import { readXml } from '../fhir/xml/read.js';
import { inLayout } from './basic-form.js';

/** XML's warnings are left out: these files are often of R5, and what matters in a topic is checked when it loads. */
export function readObject(path: string): JsonObject {
  const content = readTextOrBytes(path, {}, looksLikeXml);
  if (typeof content !== 'string') {
    const { resource } = readXml(content);
    return resource.resourceType === 'SubscriptionTopic' ? inLayout(resource) : resource;
  }
  const json = readingJson(content, readJson);
  if (!isObject(json)) throw new Error('it must hold one JSON object');
  // Editors are told by this key where the file's JSON schema is.
  delete json.$schema;
  return json;
}
