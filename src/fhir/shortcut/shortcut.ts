// Evaluates plain FHIRPath on plain resources without the engine, which would take a quarter of an alert's CPU time.
// It never decides a doubtful case: other syntax gets no shortcut, and other data goes to the engine. A property test
// holds the two to the same results.
import { isObject, type JsonObject, objectsOf } from '../json.js';
import { childrenNamed, isModelType, isOfType, type Item, itemOf, NOT_PLAIN, notPlain } from './items.js';
import { iif, OPERATORS, type Step, WITH_ONE_ARGUMENT, WITHOUT_ARGUMENT } from './operations.js';

/** Gives nothing where the engine must be asked. */
export type Shortcut = (resource: JsonObject, variables: JsonObject) => unknown[] | undefined;

const PLAIN_NAME = /^[A-Za-z]\w*$/;

function resourceItem(resource: unknown): Item {
  return isObject(resource) && resource.resourceType !== undefined ? itemOf(resource, '', undefined) : notPlain();
}

function constant(value: Item['value']): Step {
  const items = [{ value }];
  return () => items;
}

/** A resource's type, as the first step of a path, names the resource itself. */
function member(name: string): Step {
  if (!PLAIN_NAME.test(name) || name in Object.prototype) return notPlain();
  const addChildren = childrenNamed(name);
  const mayNameType = /^[A-Z]/.test(name);
  return (input) => {
    const found: Item[] = [];
    for (const item of input) {
      if (!mayNameType || !isOfType(item.type, name)) addChildren(item, found);
      else if (isObject(item.value) && item.value.resourceType === name) found.push(item);
      else notPlain();
    }
    return found;
  };
}

/** Each holds a resource or, as `%previous` does for a create, nothing. */
function variable(name: string): Step {
  return (_input, _focus, { [name]: value }) =>
    Array.isArray(value) && value.length === 0 ? [] : [resourceItem(value)];
}

function ofType(name: string): Step {
  if (!isModelType(name)) return notPlain();
  return (input) =>
    input.filter(({ type }) => (type === undefined || type.startsWith('System.') ? notPlain() : isOfType(type, name)));
}

function call(name: unknown, parameters: JsonObject[]): Step {
  if (name === 'ofType' && parameters.length === 1) return ofType(String(parameters[0]?.text));
  const [first, second, third, ...more] = parameters.map(stepOf);
  if (!first) return WITHOUT_ARGUMENT.get(name) ?? notPlain();
  if (!second) return WITH_ONE_ARGUMENT.get(name)?.(first) ?? notPlain();
  return name === 'iif' && third && more.length === 0 ? iif(first, second, third) : notPlain();
}

function operation(name: unknown, [left, right]: Step[]): Step {
  const operator = OPERATORS.get(name);
  if (!operator || !left || !right) return notPlain();
  return (_, focus, variables) => operator(left(focus, focus, variables), right(focus, focus, variables));
}

function chain([first = notPlain(), second]: Step[]): Step {
  if (!second) return first;
  return (input, focus, variables) => second(first(input, focus, variables), focus, variables);
}

/** Of a node of the engine's syntax tree. */
function stepOf(node: JsonObject): Step {
  const children = objectsOf(node.children);
  const text = String(node.text);
  switch (node.type) {
    case 'EntireExpression':
    case 'TermExpression':
    case 'InvocationTerm':
    case 'ParenthesizedTerm':
    case 'LiteralTerm':
    case 'FunctionInvocation':
    case 'InvocationExpression':
      return chain(children.map(stepOf));
    case 'AndExpression':
    case 'OrExpression':
    case 'EqualityExpression':
    case 'InequalityExpression':
    case 'UnionExpression':
      return operation(text, children.map(stepOf));
    case 'MemberInvocation':
      return member(text);
    case 'Functn':
      return call(text, objectsOf(children[1]?.children));
    case 'ThisInvocation':
      return (_, focus) => focus;
    case 'ExternalConstantTerm':
      return variable(text);
    case 'StringLiteral':
      return text.includes('\\') ? notPlain() : constant(text.slice(1, -1));
    case 'BooleanLiteral':
      return constant(text === 'true');
    case 'NumberLiteral':
      return /^\d{1,9}$/.test(text) ? constant(Number(text)) : notPlain();
    default:
      return notPlain();
  }
}

function unlessNotPlain<T>(attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch (error) {
    if (error === NOT_PLAIN) return undefined;
    throw error;
  }
}

export function shortcutFor(syntaxTree: JsonObject): Shortcut | undefined {
  const step = unlessNotPlain(() => stepOf(syntaxTree));
  if (!step) return undefined;
  return (resource, variables) =>
    unlessNotPlain(() => {
      const root = [resourceItem(resource)];
      return step(root, root, variables).map(({ value }) => value);
    });
}
