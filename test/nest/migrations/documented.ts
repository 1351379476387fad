import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../../..', import.meta.url));

const manual = readFileSync(`${root}/docs/migrations.md`, 'utf8');
const blocks = [...manual.matchAll(/^```\w+\n(.*?)^```/gms)].map((match) => match[1]!);

/** The example of docs/migrations.md that has this text. */
export const documented = (marker: string) => blocks.find((block) => block.includes(marker))!;
