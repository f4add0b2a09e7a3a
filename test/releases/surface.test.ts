import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ROOT } from '../support/command.js';
import { erase, FIRST, fixture, RELEASES, restore, Site, TODAY } from './release.js';
import * as surface from './surface.js';

const released = RELEASES.map((release) => JSON.parse(fixture(release, 'surface.json')));
/** What any release has offered, of the kind that `pick` chooses. */
const ever = (pick) => [...new Set(released.flatMap((each) => pick(each) ?? []))];
/** What every release has demanded. */
const always = (pick) => ever(pick).filter((name) => released.every((each) => pick(each).includes(name)));
const site = new Site();
beforeAll(() => site.start());
afterAll(() => site.stop());

const missing = (wanted, present = []) => wanted.filter((each) => !present.includes(each));
/** What a caller relies on: not the name of a value, but whether it is required and may be repeated. */
const shape = (usage) => usage.replace(/([<[])[\w-]+/g, '$1');

test.each(RELEASES)('the migrations of $commit are unchanged, byte for byte', (release) => {
  const digests = Object.entries(JSON.parse(fixture(release, 'migrations.json')));
  expect(Object.entries(surface.migrationsOf(TODAY)).slice(0, release.migrations)).toEqual(digests);
});

test('every command takes the arguments and flags that it took', async () => {
  const today = await surface.commandsOf(TODAY);
  const commands = ever((each) => Object.entries(each.commands));
  expect(
    missing(
      commands.map(([name]) => name),
      Object.keys(today),
    ),
  ).toEqual([]);
  for (const [name, then] of commands) {
    const now = today[name];
    expect(missing(then.flags.map(shape), now.flags.map(shape)), name).toEqual([]);
    expect(missing(then.choices, now.choices), name).toEqual([]);
    const accepted = now.arguments.map((argument, index) => {
      const optional = shape(then.arguments[index] ?? '').replace(/<(.*)>/, '[$1]');
      return shape(argument) === optional ? shape(then.arguments[index]) : shape(argument);
    });
    expect(accepted.slice(0, then.arguments.length), name).toEqual(then.arguments.map(shape));
    const added = now.arguments.slice(then.arguments.length);
    expect(
      added.filter((argument) => argument.startsWith('<')),
      name,
    ).toEqual([]);
  }
});

test('every environment variable is still read, and no other has become necessary', async () => {
  const all = ever(({ variables }) => variables.all);
  const checked = ever(({ variables }) => variables.checked);
  const required = always(({ variables }) => variables.required);
  expect(missing(all, surface.documentedVariablesOf(TODAY))).toEqual([]);
  expect(missing(checked, await surface.checkedVariablesOf(TODAY, all))).toEqual([]);
  expect(missing(await surface.requiredVariablesOf(TODAY), required)).toEqual([]);

  // The rest take any text, so the command cannot be made to name them.
  const code = readdirSync(join(ROOT, 'src'), { recursive: true })
    .filter((path) => /\.c?ts$/.test(path))
    .map((path) => readFileSync(join(ROOT, 'src', path), 'utf8'))
    .join('\n');
  const unchecked = missing(all, [...checked, ...ever(({ compose }) => compose.variables)]);
  expect(missing(unchecked, code.match(/\b[A-Z][A-Z_]+\b/g))).toEqual([]);
});

test('docker-compose.yml keeps its services, volumes and variables, and an old .env is enough for it', () => {
  const today = surface.composeOf(TODAY);
  for (const kind of ['services', 'volumes', 'variables'])
    expect(
      missing(
        ever(({ compose }) => compose[kind]),
        today[kind],
      ),
      kind,
    ).toEqual([]);
  expect(
    missing(
      today.required,
      always(({ compose }) => compose.required),
    ),
  ).toEqual([]);
});

test('every prompt keeps its name', () => {
  expect(
    missing(
      ever(({ prompts }) => prompts),
      surface.promptsOf(TODAY),
    ),
  ).toEqual([]);
});

test.each([
  ['an upgraded', () => restore(site, FIRST, 'centre.sql')],
  ['a new', () => erase(site)],
])("%s database has every public SQL name, and the roles' privileges", async (_, prepare) => {
  await prepare();
  await site.must(['migrate']);
  const today = await surface.sqlNamesOf(site);
  for (const [kind, names] of ever(({ sql }) => Object.entries(sql)))
    expect(missing(names, today[kind]), kind).toEqual([]);
});

test('asterisk-config writes the same files, with the same entry points', async () => {
  const { files, places } = await surface.asteriskConfigOf(site);
  expect(
    missing(
      ever(({ asterisk }) => asterisk.files),
      files,
    ),
  ).toEqual([]);
  expect(
    missing(
      ever(({ asterisk }) => asterisk.entryPoints),
      places,
    ),
  ).toEqual([]);
});

test.each(ever(({ routes }) => Object.keys(routes)))('a %s server answers on every route that it had', async (kind) => {
  if (kind === 'centre') await surface.addAdministrator(site);
  const { url, stop } = await site.serve(...(await surface.SERVERS[kind]()));
  // Without a session most routes refuse, which is answer enough.
  const exists = async (route) => {
    const [method, path] = route.replace(/:\w+/g, '00000000-0000-4000-8000-000000000000').split(' ');
    if (path.includes('/vmrest/')) return (await surface.vmrestMethodsAt(url, path)).includes(method);
    const response = await fetch(url + path, { method, redirect: 'manual' });
    // With no mail and no link, these two pages refuse with the statuses of a page that is gone.
    const isResetPage = /Forgotten your PIN\?|This link no longer works/.test(await response.text());
    return isResetPage || ![404, 405, 410, 500].includes(response.status);
  };
  const madeUp = [
    'GET /admin/no-such-page',
    'POST /admin/no-such-page',
    'POST /branch/v1/no-such-step',
    'GET /vmrest/no-such-list',
  ];
  const absent = [];
  for (const route of [...ever(({ routes }) => routes[kind]), ...madeUp])
    if (!(await exists(route))) absent.push(route);
  expect(absent).toEqual(madeUp);
  if (kind === 'plain')
    expect(
      missing(
        ever(({ metrics }) => metrics),
        await surface.metricsAt(url),
      ),
    ).toEqual([]);
  await stop();
});
