// Builds and starts the Java programs in test/interop/java/. Each is a folder with its sources and a pom.xml that
// pins the libraries. Maven only fetches those, and `javac` is the whole build.
import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { packagePath } from '../../../src/config/package.js';

const DEPENDENCY_PLUGIN = 'org.apache.maven.plugins:maven-dependency-plugin:3.6.1';

/** The programs run for minutes, so a quick start is worth more than optimised code. */
export const QUICK_START = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];

/** Where something that was fetched or built is kept between runs. */
export function cacheFolder(name) {
  const folder = packagePath('node_modules', '.cache', 'interop', name);
  mkdirSync(folder, { recursive: true });
  return folder;
}

/** Runs a tool to its end. A failure carries all that the tool printed. */
export async function runTool(command, args, options = {}) {
  try {
    return await promisify(execFile)(command, args, { maxBuffer: 256 * 1024 * 1024, ...options });
  } catch (error) {
    const cause = error.code === 'ENOENT' ? 'is not installed' : `failed:\n${error.stdout}${error.stderr}`;
    throw new Error(`${command} ${cause}`, { cause: error });
  }
}

/** Runs a goal of Maven's dependency plugin. The locks let several test files fetch at the same time. */
export const mavenDependency = (goal, args, cwd) =>
  runTool(
    'mvn',
    [
      ...['--batch-mode', '--quiet', `${DEPENDENCY_PLUGIN}:${goal}`, ...args],
      ...['-Daether.syncContext.named.factory=file-lock', '-Daether.syncContext.named.nameMapper=file-gav'],
    ],
    { cwd, env: { ...process.env, MAVEN_OPTS: `${process.env.MAVEN_OPTS ?? ''} ${QUICK_START.join(' ')}` } },
  );

/** Compiles a program, and returns the arguments with which `java` finds its classes. */
export async function buildJava(program) {
  const sources = packagePath('test', 'interop', 'java', program);
  const classes = cacheFolder(program);
  const listing = join(classes, 'classpath.txt');
  await mavenDependency('build-classpath', [`-Dmdep.outputFile=${listing}`], sources);
  const classpath = [classes, readFileSync(listing, 'utf8').trim()].join(delimiter);
  const files = readdirSync(sources).filter((name) => name.endsWith('.java'));
  await runTool('javac', ['-proc:none', '-cp', classpath, '-d', classes, ...files], { cwd: sources });
  return [...QUICK_START, '-cp', classpath];
}
