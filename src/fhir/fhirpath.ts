// Compiles FHIRPath so that a faulty expression shows at load, and none can print a patient's data.
import fhirpath, { type UserInvocationTable } from 'fhirpath';
import r4 from 'fhirpath/fhir-context/r4';
import { type Evaluate, withBoundedQuantities } from './bounded-quantities.js';
import { isObject, type JsonObject, objectOf, objectsOf, textOf } from './json.js';
import { idOf, localRef, targetType } from './reference.js';
import { extensionsSaying, resembles } from './resemblance.js';
import { TEXT_SET_FUNCTIONS } from './text-sets.js';

export interface Scope {
  variables?: Record<string, unknown>;
  /** What `resolve()` finds for a reference. */
  resolve?: (reference: string) => JsonObject | undefined;
}

export type Expression = (resource: JsonObject, scope?: Scope) => unknown[];

const BUILT_IN_VARIABLES = ['context', 'resource', 'rootResource', 'ucum'];
const typed = fhirpath.compile('%context', r4, { resolveInternalTypes: false, async: false });

/**
 * R4's own expressions use `resolve() is Patient` to mean "points to a Patient", which needs no look-up,
 * and apply `as` to collections, where today's FHIRPath wants `ofType`.
 */
function modernised(source: string): string {
  return source
    .replaceAll(/resolve\(\) is (\w+)/g, "refersTo('$1')")
    .replaceAll(/\(([\w.]+) as (\w+)\)/g, '($1.ofType($2))')
    .replaceAll('.as(', '.ofType(');
}

/** The id of a reference's target stands in the reference, so it is found also if the broker does not have the target. */
function withLocalIds(source: string): string {
  return source
    .replaceAll(/\bresolve\(\)\.ofType\((\w+)\)\.id\b/g, "where(refersTo('$1')).localId()")
    .replaceAll(/\bresolve\(\)\.id\b/g, 'localId()');
}

const OWN_FUNCTIONS = ['refersTo', 'localId', 'resembles', 'extensionsSaying'];

/** The expression as another FHIRPath engine can read it. Nothing if it needs a function that only the broker has. */
export function inStandardFhirPath(source: string): string | undefined {
  if (!OWN_FUNCTIONS.some((name) => source.includes(name))) return source;
  const text = source
    .replaceAll(/\bwhere\(refersTo\('(\w+)'\)\)\.localId\(\)/g, 'resolve().ofType($1).id')
    .replaceAll(/\blocalId\(\s*\)/g, 'resolve().id')
    .replaceAll(/\brefersTo\(\s*'(\w+)'\s*\)/g, 'select(resolve() is $1)');
  const calls = syntaxNodes(objectOf(fhirpath.parse(text))).filter(({ type }) => type === 'Functn');
  return calls.some((call) => OWN_FUNCTIONS.includes(String(call.text))) ? undefined : text;
}

function syntaxNodes(node: JsonObject): JsonObject[] {
  return [node, ...objectsOf(node.children).flatMap(syntaxNodes)];
}

/** Each costs a run of the parser, and the same few make up every topic. */
const supportedCalls = new Set<string>();

/** The engine notices an unknown function or a wrong count of arguments only when it gets there, so each call is tried. */
function checkCall(call: JsonObject, functions: UserInvocationTable): void {
  const name = String(call.text);
  const parameters = objectsOf(objectsOf(call.children)[1]?.children).map(() => 'Patient');
  const signature = `${name} ${parameters.length} ${Object.hasOwn(functions, name)}`;
  if (supportedCalls.has(signature)) return;
  const complaints: string[] = [];
  // A wrong count of arguments is reported on the console alone, and then reads as "no match".
  const { warn } = console;
  console.warn = (complaint: string): void => void complaints.push(complaint);
  try {
    void fhirpath.evaluate({}, `{}.${name}(${parameters.join()})`, {}, r4, { userInvocationTable: functions });
  } catch (error) {
    complaints.push(String(error));
  } finally {
    console.warn = warn;
  }
  if (complaints.some((complaint) => /Not implemented|asynchronous|arity|expects no params/.test(complaint))) {
    throw new Error(`${name}() with ${parameters.length} arguments is not supported`);
  }
  supportedCalls.add(signature);
}

export interface Abilities {
  variables?: string[];
  /** With the bases that are ours, it can follow references: `resolve()` and `localId()`. */
  bases?: readonly string[];
  /** For `memberOf()`: the test for a ValueSet's URL. It throws if that ValueSet is not at hand. */
  membership?: (canonical: string) => (value: unknown) => boolean;
}

/** Compiles once, and throws if the expression could not be evaluated on any resource. */
export function compileExpression(source: string, { variables = [], bases, membership }: Abilities = {}): Expression {
  // Evaluation is synchronous, so the custom functions can read the scope of the call that is running.
  let running: Scope = {};
  const functions: UserInvocationTable = {
    refersTo: {
      arity: { 1: ['String'] },
      fn: (references: unknown[], type: string) =>
        references.filter(isObject).map((reference) => (targetType(reference) ?? type) === type),
    },
    resembles: {
      arity: { 1: ['Any'] },
      fn: (values: unknown[], words: unknown[]) => [resembles(values, words.map(String))],
    },
    extensionsSaying: {
      arity: { 1: ['Any'] },
      fn: (resources: unknown[], words: unknown[]) =>
        resources.filter(isObject).flatMap((resource) => extensionsSaying(resource, words.map(String))),
    },
    ...TEXT_SET_FUNCTIONS,
  };
  if (bases) {
    functions.localId = {
      arity: { 0: [] },
      fn: (references: unknown[]) =>
        references.flatMap((each) => localRef(textOf(objectOf(each).reference) ?? '', bases) ?? []).map(idOf),
    };
    functions.resolve = {
      arity: { 0: [] },
      // Each target comes once, or a thousand references to one large resource would cost a thousand times its size.
      fn: (references: unknown[]) => {
        const targets = new Set(references.map((each) => running.resolve?.(String(objectOf(each).reference))));
        return [...targets].flatMap((target): unknown[] => (target ? typed(target) : []));
      },
    };
  }
  if (membership) {
    const calls = [...source.matchAll(/\bmemberOf\s*\((?:\s*'([^'\\]+)'\s*\))?/g)];
    const tests = new Map(
      calls.map(([, canonical]) => {
        if (canonical === undefined) throw new Error("memberOf() needs the ValueSet's URL as a plain string");
        return [canonical, membership(canonical)];
      }),
    );
    functions.memberOf = {
      arity: { 1: ['String'] },
      fn: (values: unknown[], canonical: string) =>
        values.length === 0 ? [] : [values.some((value) => tests.get(canonical)?.(value))],
    };
  }

  const text = modernised(bases ? withLocalIds(source) : source);
  const defined = [...text.matchAll(/defineVariable\(\s*'(\w+)'/g)].map(([, name]) => name);
  const syntaxTree = objectOf(fhirpath.parse(text));
  for (const node of syntaxNodes(syntaxTree)) {
    if (node.type === 'Functn') checkCall(node, functions);
    const variable = node.type === 'ExternalConstantTerm' ? node.text : undefined;
    if (typeof variable === 'string' && ![...BUILT_IN_VARIABLES, ...variables, ...defined].includes(variable)) {
      throw new Error(`%${variable} is not defined`);
    }
  }

  // `trace()` would otherwise print a patient's data.
  const options = { userInvocationTable: functions, traceFn: (): void => undefined, async: false } as const;
  // Many expressions are never evaluated, and the engine would parse them a second time.
  let engine: Evaluate | undefined;
  return (resource, scope = {}): unknown[] => {
    running = scope;
    const values = { resource, rootResource: resource, ...scope.variables };
    engine ??= withBoundedQuantities(fhirpath.compile(text, r4, options));
    return engine(resource, values);
  };
}

export function isResourceType(name: string): boolean {
  return Object.hasOwn(r4.type2Parent, name) && r4.type2Parent[name] === 'DomainResource';
}
