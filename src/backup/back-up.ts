import type pg from 'pg';
import type { Keyring } from '../auth/secrets/keyring.js';
import { closeBox } from '../auth/secrets/secret-box.js';
import { connectTo } from '../postgres/migrate.js';
import { peppersInUse } from '../postgres/peppers.js';
import { type Header, type TableStart, VERSION, writeBackup } from './file.js';
import { gatherSurroundings, type Surroundings } from './surroundings.js';
import { migrationsOf, quoted, SESSION, type Table, tablesOf } from './tables.js';

const ROWS_IN_A_LINE = 1000;

async function* linesOf(client: pg.Client, header: Header, tables: readonly Table[]): AsyncGenerator<string> {
  yield JSON.stringify(header);
  for (const { name, columns } of tables) {
    const start: TableStart = { table: name, columns: Object.keys(columns) };
    yield JSON.stringify(start);
    const texts = start.columns.map((column) => `${quoted(column)}::text`);
    await client.query(
      `DECLARE rows CURSOR FOR SELECT to_json(ARRAY[${texts}])::text FROM ONLY vmgate.${quoted(name)}`,
    );
    for (;;) {
      const { rows } = await client.query({ text: `FETCH ${ROWS_IN_A_LINE} FROM rows`, rowMode: 'array' });
      if (rows.length === 0) break;
      yield `[${rows}]`;
    }
    await client.query('CLOSE rows');
  }
}

/** All of it is from one instant, and it holds up no call. */
export async function makeBackup(
  url: string,
  keyring: Keyring,
  path: string,
  settings: Surroundings['settings'],
): Promise<{ users: number; surroundings: Surroundings }> {
  const client = await connectTo(url);
  try {
    await client.query(`BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ${SESSION}`);
    const users = Number((await client.query<{ count: string }>('SELECT count(*) FROM vmgate.users')).rows[0]?.count);
    const inUse = await peppersInUse({ query: async (sql) => (await client.query(sql)).rows });
    const surroundings = await gatherSurroundings(client, settings);
    const key = keyring.key('backup');
    const header: Header = {
      ...{ vmgateBackup: VERSION, madeAt: new Date().toISOString(), migrations: await migrationsOf(client), users },
      peppers: [keyring.currentIds.pin, ...inUse.filter((id) => keyring.ids.includes(id))],
      sealed: closeBox(key, JSON.stringify(surroundings)),
    };
    await writeBackup(path, key, linesOf(client, header, await tablesOf(client)));
    return { users, surroundings };
  } finally {
    await client.end();
  }
}
