// Describes the API for tools that speak OpenAPI.
import { z } from 'zod';
import { VERSION } from '../config/package.js';
import { FHIR_JSON, FHIR_XML } from '../fhir/backport.js';
import { FHIR_NAMESPACE } from '../fhir/xml/tree.js';
import { FORM } from './body.js';
import { FHIR_QUERY, parametersOf } from './query.js';
import { preconditionsOf, type Route } from './route.js';

function fhirContent(hasXml: boolean, resourceType?: string): object {
  const xml = { name: resourceType, namespace: FHIR_NAMESPACE };
  const properties = { resourceType: { type: 'string', const: resourceType } };
  return {
    [FHIR_JSON]: { schema: { type: 'object', description: 'FHIR R4 JSON', required: ['resourceType'], properties } },
    [FHIR_XML]: hasXml ? { schema: { type: 'object', description: 'FHIR R4 XML', xml } } : undefined,
  };
}

function jsonContent(schema: z.core.$ZodType): object {
  return { 'application/json': { schema: z.toJSONSchema(schema, { io: 'input' }) } };
}

function requestBodyOf({ method, path, body }: Route): object | undefined {
  if (method === 'GET') return undefined;
  if (body === 'resource') {
    const upload = /^\/fhir\/:type(\/:id)?$/.test(path) && { '*/*': { schema: { description: "A Binary's content" } } };
    return { required: !path.endsWith(':id/$validate'), content: { ...fhirContent(true), ...upload } };
  }
  if (body === 'parameters') return { required: false, content: fhirContent(true, 'Parameters') };
  if (body === 'form') {
    const schema = { type: 'object', description: 'Any of the parameters of the query' };
    return { required: false, content: { [FORM]: { schema } } };
  }
  return body && { required: true, content: jsonContent(body) };
}

function operationOf(route: Route): object {
  const { method, path, summary, allow, query, returns, success = [200] } = route;
  const isFhir = path.startsWith('/fhir');
  const inPath = [...path.matchAll(/:(\w+)/g)].map(([, name]) => ({ name, in: 'path', required: true }));
  const inQuery = [...parametersOf({ ...(isFhir && FHIR_QUERY), ...query })].map(
    ([name, { description, repeats, values }]) => {
      const schema = { type: 'string', enum: values?.length ? values : undefined };
      return { name, in: 'query', description, schema: repeats ? { type: 'array', items: schema } : schema };
    },
  );
  const inHeader = preconditionsOf(route).map((name) => ({ name, in: 'header' }));
  const content = returns ? jsonContent(returns) : fhirContent(isFhir);
  return {
    operationId: `${method.toLowerCase()}${path.replaceAll(/\W+(\w)/g, (_, letter: string) => letter.toUpperCase())}`,
    tags: [path.split('/')[1]],
    summary,
    description: allow === 'anyone' ? 'Needs no token.' : `Roles: ${[...allow, 'admin'].join(', ')}.`,
    security: allow === 'anyone' ? [] : [{ bearer: [] }],
    parameters: [...inPath, ...inQuery, ...inHeader].map((parameter) => ({ schema: { type: 'string' }, ...parameter })),
    requestBody: requestBodyOf(route),
    responses: {
      ...Object.fromEntries(
        success.map((status) => [
          status,
          { description: 'Done', content: status === 204 || status < 200 ? undefined : content },
        ]),
      ),
      default: { description: 'What is wrong, and where', content: fhirContent(isFhir, 'OperationOutcome') },
    },
  };
}

/** Generated from the very routes that are served, and from no stored data or setting but the public URL. */
export function openApiRoute(publicUrl: string, routes: Route[]): Route {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    (paths[route.path.replaceAll(/:(\w+)/g, '{$1}')] ??= {})[route.method.toLowerCase()] = operationOf(route);
  }
  const body = JSON.stringify({
    openapi: '3.1.0',
    info: { title: 'maia-broker', version: VERSION },
    servers: [{ url: publicUrl }],
    components: { securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } } },
    paths,
  });
  return {
    method: 'GET',
    path: '/openapi.json',
    allow: 'anyone',
    summary: 'This description',
    serve: () => ({ body }),
  };
}
