// Runs before anything is installed, so it imports Node's own modules only.
import { parseArgs } from 'node:util';

/**
 * Takes `--server=NAME` or `--server NAME` out of a command's arguments, and leaves the rest to
 * the command. `startServer` checks the name.
 * @param {string[]} args
 * @returns {import('./find-installation.js').Flavour | undefined} The last one given.
 */
export function takeServerFlag(args) {
  const options = /** @type {const} */ ({ server: { type: 'string' } });
  const flags = parseArgs({ args, options, strict: false, tokens: true })
    .tokens.filter((token) => token.kind === 'option')
    .filter(({ name }) => name === 'server')
    .reverse();
  if (flags.some(({ value }) => !value)) throw new Error('--server needs a name, such as mysql.');
  for (const { index, inlineValue } of flags) args.splice(index, inlineValue ? 1 : 2);
  return /** @type {import('./find-installation.js').Flavour | undefined} */ (flags[0]?.value);
}
