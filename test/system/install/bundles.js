import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const BUNDLERS = { esbuild: '^0.25.0', webpack: '^5.100.0', 'webpack-cli': '^6.0.0' };

/** Nest loads these only on demand, and every app that is bundled has to leave them out. */
const NOT_INSTALLED = [
  '@nestjs/microservices',
  '@nestjs/microservices/microservices-module',
  '@nestjs/websockets/socket-module',
  'class-transformer',
  'class-validator',
];

/**
 * Bundles an app's dist/bundled.js with each bundler.
 * @param {string} dir
 * @param {(command: string, args: string[]) => Promise<string>} inApp
 * @returns {Promise<string[]>} The bundles. They lie outside the app, where no node_modules can
 *   supply what a bundler has missed.
 */
export async function bundle(dir, inApp) {
  const path = `${dir}-bundles`;
  mkdirSync(path);
  await inApp('esbuild', [
    'dist/bundled.js',
    '--bundle',
    '--platform=node',
    `--outfile=${join(path, 'esbuild.cjs')}`,
    ...NOT_INSTALLED.map((name) => `--external:${name}`),
  ]);

  const config = {
    mode: 'production',
    target: 'node',
    entry: './dist/bundled.js',
    output: { path, filename: 'webpack.cjs' },
    externalsType: 'commonjs',
    externals: NOT_INSTALLED,
    optimization: { minimize: false },
  };
  writeFileSync(join(dir, 'webpack.config.js'), `module.exports = ${JSON.stringify(config)};\n`);
  await inApp('webpack', []);
  return [join(path, 'esbuild.cjs'), join(path, 'webpack.cjs')];
}
