// Resources of any of R4's types, generated from the table of elements.
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { LosslessNumber } from 'lossless-json';
import { packagePath } from '../../src/config/package.js';
import { structureOf, structureOfResource } from '../../src/fhir/elements.js';
import { PRIMITIVES } from '../../src/fhir/primitives.js';

export const XHTML = 'xmlns="http://www.w3.org/1999/xhtml"';

export const RESOURCE_TYPES = Object.keys(
  JSON.parse(readFileSync(packagePath('dist', 'elements.json'), 'utf8')),
).filter((resourceType) => structureOfResource({ resourceType }));

const exact = (digits) => new LosslessNumber(digits);

/** All that converters are known to get wrong. */
export const AWKWARD = {
  texts: [
    'a',
    ' a  b ',
    'a\nb\tc\r\nd\r',
    `<b c="d">&amp;'</b>`,
    ']]>',
    '"/><x y="',
    'Müller € 😀',
    '\u0085\u2028',
    '0',
  ],
  decimals: [0, -1.5, ...['0.700', '1e-2', '1E+400', '-0', '12345678901234567890.123456789'].map(exact)],
  narratives: [
    `<div ${XHTML}>  <b>a</b> <i>b</i>\r\n\t<br /><p></p> </div>`,
    `<div class='x' ${XHTML} xml:lang="de">&lt;&amp;&#160;&quot;" > <!-- note --><pre>\n a</pre></div>`,
  ],
  extendsPrimitives: true,
};

/** `draw` gives a whole number below its argument. `breadth` is the share of the top level's elements, in percent. */
export function resourceFrom(draw, resourceType, values, breadth = 30) {
  const pick = (items) => items[draw(items.length)];

  function primitive(type) {
    const { kind } = PRIMITIVES.get(type);
    if (type === 'xhtml') return pick(values.narratives);
    if (kind === 'number') return type === 'decimal' ? pick(values.decimals) : 1 + draw(1000);
    return kind === 'boolean' ? draw(2) === 0 : pick(values.texts);
  }

  function members(element, depth) {
    const type = pick(element.types.filter((each) => each !== values.leavesOutType));
    const key = element.name.replace('[x]', type[0].toUpperCase() + type.slice(1));
    const places = Array.from({ length: element.repeats ? 1 + draw(2) : 1 });
    const shaped = (items) => (element.repeats ? items : items[0]);
    if (type === 'Resource') return { [key]: shaped(places.map(() => resource(pick(RESOURCE_TYPES), depth + 1))) };
    if (!PRIMITIVES.has(type)) return { [key]: shaped(places.map(() => object(type, depth + 1))) };

    const mayExtend = values.extendsPrimitives && !element.attribute && type !== 'xhtml' && depth < 4;
    const extras = places.map(() => (mayExtend && draw(4) === 0 ? object('Element', depth + 1) : null));
    const own = shaped(extras.map((extra) => (extra && draw(2) === 0 ? null : primitive(type))));
    return { ...(own !== null && { [key]: own }), ...(extras.some(Boolean) && { [`_${key}`]: shaped(extras) }) };
  }

  function object(type, depth) {
    const { elements } = structureOf(type);
    const share = depth === 0 ? breadth : 40 - 12 * depth;
    const chosen = elements.filter(({ name }) => draw(100) < share || ['url', 'div'].includes(name));
    const wanted = chosen.filter((element) => !values.leavesOut?.(type, element));
    // In any order, since JSON has none.
    const shuffled = wanted.map((element) => [draw(100), element]).sort(([a], [b]) => a - b);
    const result = Object.assign({}, ...shuffled.map(([, element]) => members(element, depth)));
    return Object.keys(result).length > 0 ? result : { id: 'a' };
  }

  const resource = (type, depth) => ({ resourceType: type, ...object(type, depth) });
  return resource(resourceType, 0);
}

/** Draws from a list of fast-check's numbers, round and round, so that a failure shrinks. */
export const draws = fc.array(fc.nat(9999), { minLength: 199, maxLength: 199 }).map((numbers) => () => {
  let at = 0;
  return (below) => (numbers[(at += 1) % numbers.length] + Math.floor(at / numbers.length)) % below;
});
