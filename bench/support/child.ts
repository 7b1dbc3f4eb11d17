// Runs a program until it says that it is ready, keeps its output, and kills it at the latest when its parent exits.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';

const MAX_OUTPUT = 2_000_000;
const running = new Set<ChildProcess>();
process.once('exit', () => running.forEach((child) => child.kill('SIGKILL')));

export interface Launch {
  command: string;
  args: string[];
  cwd: string;
  env: NodeJS.ProcessEnv;
  /** What the process prints once it is up. */
  ready: RegExp;
}

/** A real process that can be killed and started again. */
export class Child {
  output = '';
  private process: ChildProcess | undefined;

  constructor(private readonly launch: Launch) {}

  get pid(): number {
    return this.process?.pid ?? NaN;
  }

  async start(): Promise<this> {
    const { command, args, cwd, env, ready } = this.launch;
    const child = spawn(command, args, { cwd, env: { PATH: process.env.PATH, HOME: process.env.HOME, ...env } });
    this.process = child;
    this.output = '';
    running.add(child);
    await new Promise<void>((resolve, reject) => {
      let isReady = false;
      const collect = (chunk: Buffer): void => {
        if (this.output.length > MAX_OUTPUT) return;
        this.output += chunk.toString();
        isReady ||= ready.test(this.output);
        if (isReady) resolve();
      };
      child.stdout.on('data', collect);
      child.stderr.on('data', collect);
      child.on('error', reject).on('close', () => {
        running.delete(child);
        reject(new Error(`${command} ${args.join(' ')} ended before it was ready:\n${this.output}`));
      });
    });
    return this;
  }

  signal(signal: NodeJS.Signals): void {
    this.process?.kill(signal);
  }

  /** Returns the exit code. */
  async kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<number | null> {
    const child = this.process;
    if (child && running.has(child)) {
      child.kill(signal);
      await once(child, 'close');
    }
    return child?.exitCode ?? null;
  }
}
