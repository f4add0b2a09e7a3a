import { Refused } from '../admin/refused.js';
import {
  countUsers,
  searchUsers,
  type UserGroup,
  type UserKey,
  type UserRecord,
  userRecord,
} from '../admin/reports/user-search.js';
import { addUser, changeUser, removeUser, type UserColumns } from '../admin/users/users.js';
import { IN_THE_CLASS } from './class-of-service.js';
import type { Exchange, Operation, Resources, VmrestContext } from './exchange.js';
import { Failure, noSuchItem } from './failure.js';
import type { Fields } from './fields.js';
import type { Item } from './item.js';
import { UNSUPPORTED_USER_FIELDS } from './misplaced.js';
import { MAX_ROWS_PER_PAGE, readSelection } from './selection.js';
import { TEMPLATE_FIELDS, templateIn } from './templates.js';

const KEYS: Readonly<Record<string, UserKey>> = {
  Alias: 'alias',
  DtmfAccessId: 'extension',
  MailboxContext: 'context',
  FirstName: 'firstName',
  LastName: 'lastName',
  DisplayName: 'displayName',
  EmailAddress: 'email',
  SmtpAddress: 'email',
  CreationTime: 'createdAt',
  ObjectId: 'id',
  Inactive: 'inactive',
  IsVmEnrolled: 'needsEnrollment',
};
const FLAGS = ['Inactive', 'IsVmEnrolled'];

const LDAP_TYPES = { local: 0, directory: 3 } as const;

export const userPath = (id: string): string => `/vmrest/users/${id}`;

/** The user in the path. */
export async function userIn(exchange: Exchange): Promise<UserRecord> {
  const id = exchange.id('user');
  if (!/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(id)) throw noSuchItem('user');
  return userRecord(exchange.service.database, id);
}

/** Node has no name for the server's zone if `TZ` is empty or wrong, and then uses UTC. */
async function timeZoneOf({ auth }: VmrestContext): Promise<string> {
  const { timeZone: own = 'UTC' } = Intl.DateTimeFormat().resolvedOptions();
  return (await auth.accounts.settings()).timeZone ?? own.replace('Etc/Unknown', 'UTC');
}

function itemOf(user: UserRecord, timeZone: string): Item {
  const path = userPath(user.id);
  return {
    URI: path,
    ObjectId: user.id,
    Alias: user.alias,
    DtmfAccessId: user.extension ?? '',
    MailboxContext: user.extension && user.context,
    FirstName: user.firstName,
    LastName: user.lastName,
    DisplayName: user.displayName,
    EmailAddress: user.email,
    SmtpAddress: user.email,
    IsVmEnrolled: user.needsEnrollment,
    Inactive: !user.active,
    CreationTime: user.createdAt,
    LdapType: user.directory ? LDAP_TYPES.directory : LDAP_TYPES.local,
    TimeZone: timeZone,
    ...IN_THE_CLASS,
    UserVoicePinURI: `${path}/credential/pin`,
    UserWebPasswordURI: `${path}/credential/password`,
    AlternateExtensionsURI: `${path}/alternateextensions`,
  };
}

function inDirectory({ auth }: VmrestContext, fields: Fields): boolean | undefined {
  const type = fields.whole('LdapType');
  if (type === undefined) return undefined;
  if (type === LDAP_TYPES.local) return false;
  if (type !== LDAP_TYPES.directory) throw new Failure(400, 'LdapType must be 0 or 3');
  if (!auth.directory) throw new Failure(400, 'LDAP is not set up, so a directory user could not sign in');
  return true;
}

function withContext<Name extends string | undefined>(extension: Name, context: string | undefined): Name | string {
  if (!context) return extension;
  const name = extension?.includes('@') ? extension : `${extension}@${context}`;
  if (name.slice(name.indexOf('@') + 1).toLowerCase() !== context.toLowerCase())
    throw new Refused('DtmfAccessId names one context, and MailboxContext another');
  return name;
}

/** `shown` is the user as a GET would give them now. */
function columnsIn(service: VmrestContext, sent: Fields, shown: Item): UserColumns {
  const fields = sent.changedFrom(shown);
  fields.refuse(UNSUPPORTED_USER_FIELDS);
  const filled = (name: string): string | undefined =>
    fields.text(name) === undefined ? undefined : fields.required(name);
  const context = filled('MailboxContext');
  // Even if it shows so already: a user who is only past the inactivity limit would come back if the limit were raised.
  const inactive = sent.boolean('Inactive');
  const email = fields.text('EmailAddress')?.trim();
  return {
    alias: filled('Alias'),
    extension: withContext(filled('DtmfAccessId') ?? (context && shown.DtmfAccessId?.toString()), context),
    first_name: fields.text('FirstName')?.trim(),
    last_name: fields.text('LastName')?.trim(),
    email: email === '' ? null : email,
    needs_enrollment: fields.boolean('IsVmEnrolled'),
    directory: inDirectory(service, fields),
    active: inactive === undefined ? undefined : !inactive,
  };
}

async function list(exchange: Exchange, group: UserGroup): ReturnType<Operation> {
  const { service } = exchange;
  const { condition, order, offset, limit } = readSelection(exchange.parameters, KEYS, FLAGS);
  const [total, timeZone] = await Promise.all([countUsers(service.database, group, condition), timeZoneOf(service)]);
  const rows = Math.min(limit, total - offset);
  // A list that was cut short would pass for the whole.
  if (rows > MAX_ROWS_PER_PAGE)
    throw new Failure(
      400,
      `${total} users match; ask for at most ${MAX_ROWS_PER_PAGE}, with rowsPerPage and pageNumber`,
    );
  const users =
    rows > 0
      ? await searchUsers(service.database, group, condition, order ?? { key: 'alias', descending: false }, {
          offset,
          limit: rows,
        })
      : [];
  return exchange.page('User', { total, items: users.map((user) => itemOf(user, timeZone)) });
}

const add: Operation = async (exchange) => {
  const { service } = exchange;
  const fields = exchange.body('User');
  const user = {
    alias: fields.required('Alias'),
    extension: withContext(fields.required('DtmfAccessId'), fields.text('MailboxContext')?.trim()),
    template: await templateIn(exchange, fields),
  };
  const columns = columnsIn(service, fields, IN_THE_CLASS);
  const { id } = await exchange.change((transaction) =>
    addUser(transaction, service.auth.hasher, { ...columns, ...user }),
  );
  return exchange.created(userPath(id));
};

export const USERS: Resources = {
  '/users': { GET: (exchange) => list(exchange, 'mailboxes'), POST: add },
  '/adminusers': { GET: (exchange) => list(exchange, 'others') },
  '/users/:user': {
    GET: async (exchange) => exchange.item('User', itemOf(await userIn(exchange), await timeZoneOf(exchange.service))),
    async PUT(exchange) {
      const { service } = exchange;
      const user = await userIn(exchange);
      const fields = exchange.body('User');
      // A template is only what a user starts with.
      fields.refuse(TEMPLATE_FIELDS);
      const change = columnsIn(service, fields, itemOf(user, await timeZoneOf(service)));
      await exchange.change((transaction) => changeUser(transaction, user.id, change));
      return exchange.done();
    },
    async DELETE(exchange) {
      const { id } = await userIn(exchange);
      await exchange.change((transaction) => removeUser(transaction, id));
      return exchange.done();
    },
  },
};
