// Labelled inputs, and the form that narrows a list by them.
import type { ComponentChildren, InputHTMLAttributes, VNode } from 'preact';
import { useId, useState } from 'preact/hooks';

const WIDE = matchMedia('(min-width: 861px)');
/** Without it, a browser takes years of six digits, which no instant has. */
const LAST_MINUTE = '2999-12-31T23:59';

interface Bound {
  label: string;
  value: string;
  onChange: (value: string) => void;
}

type FieldProps = Bound &
  Pick<InputHTMLAttributes, 'required' | 'placeholder'> & {
    type?: 'text' | 'datetime-local';
    /** Offered, but any other text will do. */
    suggestions?: string[];
  };

export function Field({ label, value, onChange, suggestions, ...attributes }: FieldProps): VNode {
  const list = useId();
  return (
    <label>
      <span>{label}</span>
      <input
        {...attributes}
        autocomplete="off"
        autocapitalize="none"
        list={suggestions && list}
        max={attributes.type === 'datetime-local' ? LAST_MINUTE : undefined}
        value={value}
        onInput={(event) => onChange(event.currentTarget.value)}
      />
      {suggestions && (
        <datalist id={list}>
          {suggestions.map((each) => (
            <option key={each} value={each} />
          ))}
        </datalist>
      )}
    </label>
  );
}

/** `options` gives the words for each value. */
export function Choice({ label, value, onChange, options }: Bound & { options: Record<string, string> }): VNode {
  return (
    <label>
      <span>{label}</span>
      <select value={value} onChange={(event) => onChange(event.currentTarget.value)}>
        {Object.entries(options).map(([each, words]) => (
          <option key={each} value={each}>
            {words}
          </option>
        ))}
      </select>
    </label>
  );
}

/** By the name that /admin gives each. None is empty, and `since` and `until` are minutes on the browser's clock. */
export type Filters = Partial<Record<string, string>>;

/** As /admin takes them. The last minute is included whole. */
export function withInstants({ since, until, ...others }: Filters): Record<string, string> {
  const instant = (minute: string, more: number): string => new Date(Date.parse(minute) + more).toISOString();
  const all = { ...others, since: since && instant(since, 0), until: until && instant(until, 59_999) };
  return Object.fromEntries(Object.entries(all).flatMap(([name, value]) => (value ? [[name, value]] : [])));
}

interface FilterProps {
  applied: Filters;
  onApply: (filters: Filters) => void;
  /** The fields before those for the time. */
  children: (bound: (name: string) => Omit<Bound, 'label'>) => ComponentChildren;
}

/** Folded on a phone, where it would push the list off the screen. */
export function FilterForm({ applied, onApply, children }: FilterProps): VNode {
  const [draft, setDraft] = useState(applied);
  const [startsOpen] = useState(WIDE.matches);
  const bound = (name: string): Omit<Bound, 'label'> => ({
    value: draft[name] ?? '',
    onChange: (value) => setDraft((old) => ({ ...old, [name]: value })),
  });
  const inUse = Object.keys(applied).length;

  function apply(filters: Filters): void {
    const given = Object.entries(filters).flatMap(([name, value]) =>
      value?.trim() ? [[name, value.trim()] as const] : [],
    );
    setDraft(filters);
    onApply(Object.fromEntries(given));
  }

  return (
    <details class="card" open={startsOpen}>
      <summary>Filters{inUse > 0 && ` (${inUse} in use)`}</summary>
      <form
        class="fields"
        onSubmit={(event) => {
          event.preventDefault();
          apply(draft);
        }}
      >
        {children(bound)}
        <Field label="From" type="datetime-local" {...bound('since')} />
        <Field label="Until" type="datetime-local" {...bound('until')} />
        <div class="actions">
          <button class="primary">Apply</button>
          <button type="button" onClick={() => apply({})}>
            Clear
          </button>
        </div>
      </form>
    </details>
  );
}
