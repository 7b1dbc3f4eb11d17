// Finds alerts by whatever an operator has typed. The text travels only in a request's body, and is kept only in memory.
import { useContext, useEffect, useState } from 'preact/hooks';
import { type AlertPage, alertPageSchema, type AlertSearch } from '../../src/operator/alert-schemas.js';
import { AccessContext, call, messageOf } from '../api.js';
import { type Filters, withInstants } from '../parts/fields.js';
import { PAGE_SIZE } from '../parts/table.js';

const REFERENCE = /(^|\/)[A-Z][A-Za-z]+\/[A-Za-z0-9.-]{1,64}(\/_history\/[^/]+)?$/;
const ID = /^[A-Za-z0-9][A-Za-z0-9.-]{0,63}$/;

export interface Question {
  text: string;
  filters: Filters;
}

/** One way to read the text. They are not merged, since one patient's number may be the number of another's case. */
interface Meaning {
  title: string;
  criterion: AlertSearch;
}

export type Finding = Meaning & AlertPage;

function meaningsOf(text: string): Meaning[] {
  if (text === '') return [{ title: 'Newest first', criterion: {} }];
  const resource = ID.test(text) ? `RiskAssessment/${text}` : REFERENCE.test(text) && text;
  return [
    { title: 'With this case number', criterion: { account: text } },
    { title: 'With this patient number', criterion: { patient: text } },
    ...(resource ? [{ title: 'About this resource', criterion: { resource } }] : []),
  ];
}

interface Answer {
  question: Question;
  findings?: Finding[];
  readAt?: number;
  error?: string;
}

/** Every search is audited, so it is made once for each question and never repeated unasked. */
export function useSearch(question: Question): Partial<Answer> & { loadOlder: (finding: Finding) => void } {
  const access = useContext(AccessContext);
  const [answer, setAnswer] = useState<Answer>({ question });

  async function pageOf(meaning: Meaning, next?: string): Promise<Finding> {
    const search = { ...withInstants(question.filters), ...meaning.criterion, count: PAGE_SIZE, next };
    return { ...meaning, ...alertPageSchema.parse(await call(access, 'POST', 'alerts/search', search)) };
  }

  // An answer that comes after the next question has been asked is dropped.
  function amend(change: (old: Answer) => Partial<Answer>): void {
    setAnswer((old) => (old.question === question ? { ...old, ...change(old) } : old));
  }

  function fail(error: unknown): void {
    amend(() => ({ error: messageOf(error) }));
  }

  useEffect(() => {
    setAnswer({ question });
    Promise.all(meaningsOf(question.text).map((meaning) => pageOf(meaning)))
      .then((findings) => amend(() => ({ findings, readAt: Date.now() })))
      .catch(fail);
  }, [access, question]);

  function loadOlder(finding: Finding): void {
    pageOf(finding, finding.next ?? undefined)
      .then((older) => {
        const longer = { ...older, alerts: [...finding.alerts, ...older.alerts] };
        amend(({ findings }) => ({
          findings: findings?.map((each) => (each === finding ? longer : each)),
          error: undefined,
        }));
      })
      .catch(fail);
  }

  return { ...(answer.question === question && answer), loadOlder };
}
