import { fork } from 'node:child_process';

/** Starts a script beside this one. `next` gives its next message, and rejects if it dies first. */
export function startChild(script, args) {
  const child = fork(new URL(script, import.meta.url), args, {
    // V8 shrinks the heap of an idle process, and a stack is idle only because others have their turn.
    execArgv: ['--expose-gc', '--no-memory-reducer', ...process.execArgv],
  });
  const next = () =>
    new Promise((resolve, reject) => {
      const died = (code) => reject(new Error(`${script} ${args[0]} ended with code ${code}.`));
      child.once('exit', died).once('message', (message) => {
        child.off('exit', died);
        resolve(message);
      });
    });
  return {
    next,
    ask: (task, input) => (child.send({ task, input }), next()),
    stop: () => child.connected && child.disconnect(),
  };
}
