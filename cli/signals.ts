// Tells a long-running command when to stop, and lets a second Ctrl-C cut that short.
/** A terminal's Ctrl-C reaches a child of npm twice: directly, and passed on by npm. */
const ECHO_MS = 1000;

/** Resolves on SIGTERM or Ctrl-C. A later one ends the process at once. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    const onSignal = (): void => {
      firstAt ??= Date.now();
      if (Date.now() - firstAt > ECHO_MS) process.exit(1);
      resolve();
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });
}
