// The box in the header that takes a case number, a patient number or a resource.
import type { VNode } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import type { Question } from './search.js';

/** The input has no name, autocompletion or spelling check, so the browser neither keeps nor sends what is typed. */
export function SearchBox({ question, onSearch }: { question: Question; onSearch: (text: string) => void }): VNode {
  const [text, setText] = useState('');
  useLayoutEffect(() => setText(question.text), [question.text]);
  return (
    <form
      role="search"
      onSubmit={(event) => {
        event.preventDefault();
        // A number that was copied from another screen may bring invisible characters along.
        onSearch(text.replace(/\p{Cf}/gu, '').trim());
      }}
    >
      <input
        type="search"
        aria-label="Find an alert by case number, patient number or resource"
        placeholder="Case, patient no. or resource"
        autocomplete="off"
        autocapitalize="none"
        spellcheck={false}
        value={text}
        onInput={(event) => setText(event.currentTarget.value)}
      />
      <button>Find</button>
    </form>
  );
}
