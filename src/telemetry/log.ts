// The log, made so that a library's error cannot carry patient data into it.
import { fstatSync, writeSync } from 'node:fs';
import { destination as fileDestination, type DestinationStream, type Logger, pino } from 'pino';
import { build as pretty } from 'pino-pretty';
import { codeOf, SetupError } from '../config/setup-error.js';
import { instant } from '../fhir/instant.js';
import { StoreUnavailable } from '../redis/unavailable.js';

export type { Logger };

/** A library's message may quote the data that it choked on, so only the broker's own messages are logged. */
function describeFault(error: unknown): object {
  if (error instanceof StoreUnavailable || error instanceof SetupError) return { message: error.message };
  if (!(error instanceof Error)) return { type: typeof error };
  const stack = error.stack ?? '';
  const frames = stack.slice(stack.indexOf(error.message) + error.message.length).split('\n');
  return {
    type: error.name,
    code: codeOf(error),
    at: frames.filter((line) => /^\s+at /.test(line)).map((line) => line.trim()),
  };
}

const GATHER_MS = 20;

/** Lines that a full disk refuses are dropped. pino's own writer would retry them for ever, and freeze the process. */
function standardOutput(): DestinationStream {
  const target = fstatSync(1);
  if (target.isFIFO() || target.isSocket()) return fileDestination(1);
  return {
    write: (lines) => {
      try {
        writeSync(1, lines);
      } catch {
        // There is nowhere left to say so.
      }
    },
  };
}

/** Lines share a system call, which would otherwise cost as much as the delivery that they report. */
function gatheredOutput(): DestinationStream {
  const output = standardOutput();
  let lines = '';
  const flush = (): void => {
    if (lines !== '') output.write(lines);
    lines = '';
  };
  process.on('exit', flush);
  return {
    write: (line) => {
      if (lines === '') setTimeout(flush, GATHER_MS).unref();
      lines += line;
    },
  };
}

/** JSON lines, or readable ones on a terminal. Errors go under the key `fault`. */
export function createLogger(level: string, destination?: DestinationStream): Logger {
  return pino(
    {
      level,
      base: undefined,
      timestamp: () => `,"time":"${instant(Date.now())}"`,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { fault: describeFault },
    },
    destination ?? (process.stdout.isTTY ? pretty({ singleLine: true, sync: true }) : gatheredOutput()),
  );
}

const REPEAT_MS = 10_000;

/** Logs a recurring fault at most now and then: an outage fails every job, every second. */
export function faultReporter(log: Logger, message: string): (fault: unknown) => void {
  let quietUntil = 0;
  return (fault) => {
    if (performance.now() < quietUntil) return;
    quietUntil = performance.now() + REPEAT_MS;
    log[fault instanceof StoreUnavailable ? 'warn' : 'error']({ fault }, message);
  };
}
