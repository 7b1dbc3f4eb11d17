// Works out what must go from one append-only file, so that every write in it is whole. It changes nothing.
//
// Redis logs a script as MULTI, its commands, EXEC. If the file ends inside one of those commands, Redis cuts off only
// that command and appends to the rest. The next start then runs the half script along with the next EXEC.
import { afterUnreadable, type Command, readCommand } from './command.js';
import type { FileWindow } from './file-window.js';

export interface Cut {
  from: number;
  to: number;
  /**
   * `tail`: an unfinished last write, or damage that looks the same. `half`: an unfinished write that Redis has appended to.
   * `opening`: only the MULTI of such a write, which must stay. `damage`: all from a damaged write on, though more follow.
   */
  kind: 'tail' | 'half' | 'opening' | 'damage';
}

/** A MULTI whose EXEC has not come yet. */
interface Transaction {
  multi: Command;
  /** A SELECT straight after the MULTI. Since Redis 7.2, that is how a process begins its first transaction. */
  leadingSelect?: number;
  /** Any later SELECT. Every process writes one first, and no script of ours changes the database, so this is a restart. */
  restart?: number;
  changesList: boolean;
}

interface Half extends Transaction {
  to: number;
  /** An EXEC that follows arms it, and a start of Redis after that has loaded it. */
  fate: 'dormant' | 'armed' | 'loaded';
}

const LIST_COMMAND = /^([LR](PUSH|POP)|LTRIM|LREM|LSET|LINSERT)/;
const ANY_MULTI = /\*1\r\n\$5\r\nMULTI\r\n/i;
const ANY_EXEC = /\*1\r\n\$4\r\nEXEC\r\n/i;
const ANY_COMMAND = /\*\d{1,9}\r\n\$\d{1,2}\r\n[A-Z]/i;
const AFTER_ZEROS = /\0[^\0]/;

/** A disk writes a sector whole or not at all, and every size of sector is a multiple of this. */
const SECTOR_BYTES = 512;

/** Follows the commands of a file, and notes the transactions that were never closed. */
class Transactions {
  open: Transaction | undefined;
  readonly halves: Half[] = [];
  private database: string | undefined;

  constructor(private readonly file: FileWindow) {}

  take(command: Command): void {
    const { open } = this;
    if (command.name === 'MULTI') {
      if (open) this.abandon(open, this.restartBefore(command, open));
      this.open = { multi: command, changesList: false };
    } else if (command.name === 'EXEC') {
      this.open = undefined;
      this.advance('dormant', 'armed');
    } else if (command.name === 'SELECT') {
      if (command.subject === this.database) this.advance('armed', 'loaded');
      this.database = command.subject;
      if (open?.multi.end === command.start) open.leadingSelect = command.start;
      else if (open) open.restart ??= command.start;
    } else if (open && open.restart === undefined) {
      open.changesList ||= LIST_COMMAND.test(command.name);
    }
  }

  abandon(transaction: Transaction, to: number): void {
    const isEmpty = to === transaction.multi.end;
    this.halves.push({ ...transaction, changesList: transaction.changesList && !isEmpty, to, fate: 'dormant' });
    this.open = undefined;
  }

  /** A MULTI inside a MULTI shows a restart somewhere between the two. */
  private restartBefore(multi: Command, { restart, leadingSelect }: Transaction): number {
    if (restart !== undefined) return restart;
    const beginsProcess = (readCommand(this.file, multi.end)?.name ?? 'SELECT') === 'SELECT';
    return beginsProcess ? multi.start : (leadingSelect ?? multi.start);
  }

  private advance(from: Half['fate'], to: Half['fate']): void {
    for (const half of this.halves) if (half.fate === from) half.fate = to;
  }
}

/**
 * An event's number is its place in a list. Once Redis has run with the half's change to a list, later cursors count
 * that change in, and taking it out would skip an event. Such a half stays, as plain commands.
 */
function cutFor({ multi, to, fate, changesList }: Half): Cut {
  return fate === 'loaded' && changesList
    ? { from: multi.start, to: multi.end, kind: 'opening' }
    : { from: multi.start, to, kind: 'half' };
}

/** Whether the range has zeros that end where a sector does, as those do that a power cut leaves before later bytes. */
async function hasUnwrittenSector(file: FileWindow, from: number, to: number): Promise<boolean> {
  const matchEnd = await file.search(AFTER_ZEROS, from, to);
  return matchEnd !== undefined && (matchEnd - 1) % SECTOR_BYTES === 0;
}

/** Whether another write begins after the one that is unreadable at `offset`. If so, this is no torn tail. */
async function writesFollow(file: FileWindow, offset: number, isInTransaction: boolean): Promise<boolean> {
  const from = afterUnreadable(file, offset);
  if ((await file.search(ANY_MULTI, from)) !== undefined) return true;
  const transactionEnd = await file.search(ANY_EXEC, from);
  const nextCommand = await file.search(ANY_COMMAND, transactionEnd ?? from);
  if (nextCommand === undefined) return false;
  if (transactionEnd !== undefined || !isInTransaction) return true;
  // Either the damage took the EXEC and these are later writes, or a power cut left a gap in this write and tore it too.
  return !(await hasUnwrittenSector(file, offset, nextCommand));
}

/** The cuts that the commands from `start` on need, in order. */
export async function survey(file: FileWindow, start: number): Promise<Cut[]> {
  const transactions = new Transactions(file);
  let readable = start;
  for (let command; (command = readCommand(file, readable)); readable = command.end) {
    transactions.take(command);
    const pause = file.pause();
    if (pause) await pause;
  }
  if (transactions.open?.restart !== undefined) transactions.abandon(transactions.open, transactions.open.restart);

  const { open, halves } = transactions;
  const cuts = halves.map(cutFor);
  const whole = open?.multi.start ?? readable;
  if (whole === file.size) return cuts;
  const kind = (await writesFollow(file, readable, open !== undefined)) ? 'damage' : 'tail';
  return [...cuts, { from: whole, to: file.size, kind }];
}
