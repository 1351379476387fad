// Node spends far longer on finding and loading a module than on running it, so each build
// ships as a few large files. Nothing is minified, and stack traces keep their names.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { isAbsolute, join, relative } from 'node:path';
import { rolldown } from 'rolldown';
import { entryPoints } from './checks/entry-points.js';

/**
 * Joins the compiled files of one build, in place. Code that entry points share is written once,
 * so they all see the same classes and state.
 * @param {string} root The folder of the package.
 * @param {'esm' | 'cjs'} format
 */
export async function bundleBuild(root, format) {
  const dir = join(root, 'dist', format);
  /** @type {{ bin: Record<string, string> }} */
  const { bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const commands = Object.values(bin).map((file) =>
    relative('dist/esm', file).replace(/\.js$/, ''),
  );
  const entries = entryPoints(root).map(({ module }) => module);
  if (format === 'esm') entries.push(...commands);
  const compiled = readdirSync(dir, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.js'))
    .map((file) => join(dir, file));

  const bundle = await rolldown({
    cwd: dir,
    input: Object.fromEntries(entries.map((name) => [name, join(dir, `${name}.js`)])),
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    platform: 'node',
    tsconfig: false,
  });
  const { output } = await bundle.write({
    dir,
    format,
    // lib/nest/logging/caller.ts knows this folder.
    chunkFileNames: 'steady-chunks/[name].js',
    minifyInternalExports: false,
    // The migration loader tells the two builds apart by `typeof require`.
    polyfillRequire: false,
  });
  await bundle.close();

  const written = new Set(output.map(({ fileName }) => join(dir, fileName)));
  for (const file of compiled) if (!written.has(file)) rmSync(file);
}
