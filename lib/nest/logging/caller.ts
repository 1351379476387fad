import { captureStack } from '../../errors/stack.js';
import { currentContext } from '../../transaction/state/context.js';

/** A frame of this file: at its own path, or in a chunk of a bundled build. */
const OWN_FRAME =
  /(?:\(|at )(?:file:\/\/)?([^(]*[\\/])(?:nest[\\/]logging[\\/]caller|steady-chunks[\\/][\w.-]+)\.[jt]s:/;

// Read from a frame of this very file, since import.meta and __dirname each fail in one build.
const OWN_FOLDER = OWN_FRAME.exec(captureStack().split('\n')[0]!)?.[1];

function isOfTheApp(frame: string): boolean {
  const isOwn = OWN_FOLDER !== undefined && frame.includes(OWN_FOLDER);
  return /:\d+:\d+\)?$/.test(frame) && !isOwn && !/[\\/]node_modules[\\/]|[( ]node:/.test(frame);
}

/** The innermost frame that is neither Node's, a dependency's nor this package's. */
export function appFrame(stack: string): string | undefined {
  return stack
    .split('\n')
    .find(isOfTheApp)
    ?.replace(/^\s*at (async )?/, '');
}

/** Who is running the current statement: the request's handler, or else a line of the app. */
export function callerOf(stack: string): string | undefined {
  return currentContext().request?.handler ?? appFrame(stack);
}
