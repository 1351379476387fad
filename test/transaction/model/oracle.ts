import type { Answer, Frame, History, Write } from './history.js';
import type { Step } from './programs.js';

/** What all the answers around a piece of work add up to. */
function answerFor(frame: Frame | undefined, own: Answer = 'done'): Answer {
  const answers = [own, ...(frame?.chain ?? []).map(({ answer }) => answer)];
  if (answers.includes('undone')) return 'undone';
  return answers.includes('unknown') ? 'unknown' : 'done';
}

const hasDuplicate = (steps: Step[]) => new Set(steps).size < steps.length;

/** The guarantees that a history breaks, given the notes that each database holds in the end. */
export function violationsOf(history: History, notes: string[][]): string[] {
  const { frames, writes, hooks, unexpectedErrors } = history;
  const violations = unexpectedErrors.map((error) => `unexpected error: ${String(error)}`);
  const isCommitted = ({ db, text }: Write) => notes[db]!.includes(text);
  const committed = writes.filter(isCommitted);

  if (hasDuplicate(committed.map(({ step }) => step)) || notes.flat().length > committed.length) {
    violations.push('never twice: a write is committed twice');
  }
  const afterCommit = hooks.filter(({ kind, calls }) => kind === 'afterCommit' && calls > 0);
  if (hasDuplicate(afterCommit.map(({ step }) => step)) || hooks.some(({ calls }) => calls > 1)) {
    violations.push('never twice: a hook ran twice');
  }

  for (const write of writes) {
    const answer = answerFor(write.frame, write.answer);
    if (answer !== 'unknown' && isCommitted(write) !== (answer === 'done')) {
      violations.push(`a true answer: ${write.text} is not ${answer}, as its caller was told`);
    }
    if (write.isFirstHalf && isCommitted(write)) {
      violations.push(`all or nothing: ${write.text} is committed, and its next step was refused`);
    }
  }
  for (const frame of frames) {
    const inDoubt = writes.filter(
      (write) => write.frame?.root === frame && answerFor(write.frame, write.answer) === 'unknown',
    );
    if (new Set(inDoubt.map(isCommitted)).size > 1) {
      violations.push('all or nothing: a part of a transaction in doubt is committed');
    }
    if (frame.mustRollBack && answerFor(frame) === 'done') {
      violations.push(`a true answer: success, though ${frame.mustRollBack}`);
    }
  }

  for (const { kind, frame, calls } of hooks) {
    const answer = answerFor(frame.level);
    const isDue = kind === 'afterRollback' ? answer === 'undone' : answer === 'done';
    // These two may run in an attempt that fails later, and need not run in one that is retried.
    const isOpenQuestion = kind !== 'afterCommit' && answer !== 'done';
    if (!isOpenQuestion && calls !== Number(isDue)) {
      violations.push(`a true answer: ${kind} ran ${calls} times for work that is ${answer}`);
    }
  }
  return violations;
}
