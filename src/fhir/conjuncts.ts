// Splits a FHIRPath expression at its outermost `and`s, so that each part can be evaluated alone.
import fhirpath from 'fhirpath';
import { type JsonObject, objectOf, objectsOf } from './json.js';

const AND = 'and';

/** The parser nests `a and b and c` to the left. */
function outermostAnds(node: JsonObject): JsonObject[] {
  const [first = {}] = objectsOf(node.children);
  if (node.type === 'EntireExpression') return outermostAnds(first);
  return node.type === 'AndExpression' ? [...outermostAnds(first), node] : [];
}

/** If any of them is false, so is the whole. */
export function conjunctsOf(source: string): string[] {
  const lines = source.split('\n');
  const offsets = outermostAnds(objectOf(fhirpath.parse(source))).map(({ start }) => {
    const { line, column } = objectOf(start);
    const before = lines.slice(0, Number(line) - 1).reduce((sum, { length }) => sum + length + 1, 0);
    return before + Number(column) - 1;
  });
  if (!offsets.every((offset) => source.startsWith(AND, offset))) return [source];
  return [0, ...offsets.map((offset) => offset + AND.length)].map((from, index) => source.slice(from, offsets[index]));
}
