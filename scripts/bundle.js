// Node spends far longer on finding and linking an ES module than on running it, so the ES build
// ships as a few large files. Nothing is minified, and stack traces keep their names.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { isAbsolute, join, relative } from 'node:path';
import { rolldown } from 'rolldown';
import { entryPoints } from './checks/entry-points.js';

/**
 * Joins the compiled files in `dist/esm`, in place. Code that entry points share is written once,
 * so they all see the same classes and state.
 * @param {string} root The folder of the package.
 */
export async function bundleEsm(root) {
  const dir = join(root, 'dist/esm');
  /** @type {{ bin: Record<string, string> }} */
  const { bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const entries = [
    ...entryPoints(root).map(({ module }) => module),
    ...Object.values(bin).map((file) => relative('dist/esm', file).replace(/\.js$/, '')),
  ];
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
