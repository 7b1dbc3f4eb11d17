// Remembers what has been worked out from an object that does not change, for as long as that object lives.

export function oncePer<Source extends object, Result>(
  workOut: (source: Source) => Result,
): (source: Source) => Result {
  const known = new WeakMap<Source, { result: Result }>();
  return (source) => {
    const entry = known.get(source) ?? { result: workOut(source) };
    known.set(source, entry);
    return entry.result;
  };
}
