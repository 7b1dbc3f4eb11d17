// The small HTTP server behind `listen` and the demo's EHRs.
import { createServer, type IncomingHttpHeaders } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { listen } from '../src/api/server.js';
import { localUrl } from '../src/config/settings.js';
import { type JsonObject, plainObject, writeJson } from '../src/fhir/json.js';
import { looksLikeXml } from '../src/fhir/xml/decode.js';
import { readXml } from '../src/fhir/xml/read.js';
import { type Notification, readNotification } from './notification.js';

export interface Arrival {
  notification: Notification;
  bundle: JsonObject;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

export interface StandIn {
  url: string;
  close: () => void;
}

/** As JSON, whichever format it came in. */
export function bundleIn(body: Buffer): JsonObject {
  return plainObject(looksLikeXml(body) ? writeJson(readXml(body).resource) : body.toString());
}

/** A stand-in for an EHR's webhook. `answer` gives the status; anything but a notification gets a 400. */
export async function startStandIn(
  host: string,
  port: number,
  answer: (arrival: Arrival) => number | Promise<number>,
): Promise<StandIn> {
  const server = createServer((request, response) => {
    void buffer(request)
      .then((body) => {
        const bundle = bundleIn(body);
        const notification = readNotification(bundle);
        return notification ? answer({ notification, bundle, headers: request.headers, body }) : 400;
      })
      .catch(() => 400)
      .then((status) => response.writeHead(status).end());
  });
  const url = `${localUrl(host, await listen(server, host, port, ['--port', '--host']))}/notifications`;
  return { url, close: () => server.close().closeAllConnections() };
}
