import { addPatchedUser, patchUser, type UserPatch } from '../admin/patch-user.js';
import { Refused } from '../admin/refused.js';
import { countUsers, searchUsers, type UserKey, type UserRecord, userRecord } from '../admin/user-search.js';
import { removeUser } from '../admin/users.js';
import type { Exchange, Operation, Resources, VmrestContext } from './exchange.js';
import { Failure, noSuchItem } from './failure.js';
import type { Fields } from './fields.js';
import type { Item } from './item.js';
import { UNSUPPORTED_USER_FIELDS } from './misplaced.js';
import { MAX_ROWS_PER_PAGE, readSelection } from './selection.js';
import { templateNamed } from './templates.js';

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
};

const LDAP_TYPES = { local: 0, directory: 3 } as const;

export const userPath = (id: string): string => `/vmrest/users/${id}`;

/** The user in the path. */
export async function userIn(exchange: Exchange): Promise<UserRecord> {
  const id = exchange.id('user');
  if (!/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(id)) throw noSuchItem('user');
  return userRecord(exchange.service.database, id);
}

async function timeZoneOf({ auth }: VmrestContext): Promise<string> {
  return (await auth.accounts.settings()).timeZone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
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
function patchOf(service: VmrestContext, sent: Fields, shown: Item = {}): UserPatch {
  const fields = sent.changedFrom(shown);
  fields.refuse(UNSUPPORTED_USER_FIELDS);
  const filled = (name: string): string | undefined =>
    fields.text(name) === undefined ? undefined : fields.required(name);
  const context = filled('MailboxContext');
  // Even if it shows so already: a user who is only past the inactivity limit would come back if the limit were raised.
  const inactive = sent.boolean('Inactive');
  return {
    active: inactive === undefined ? undefined : !inactive,
    columns: {
      alias: filled('Alias'),
      extension: withContext(filled('DtmfAccessId') ?? (context && shown.DtmfAccessId?.toString()), context),
      first_name: fields.text('FirstName'),
      last_name: fields.text('LastName'),
      email: fields.text('EmailAddress'),
      needs_enrollment: fields.boolean('IsVmEnrolled'),
      directory: inDirectory(service, fields),
    },
  };
}

const list: Operation = async (exchange) => {
  const { service } = exchange;
  const { condition, order, offset, limit } = readSelection(exchange.parameters, KEYS);
  const [total, timeZone] = await Promise.all([countUsers(service.database, condition), timeZoneOf(service)]);
  const rows = Math.min(limit, total - offset);
  // A list that was cut short would pass for the whole.
  if (rows > MAX_ROWS_PER_PAGE)
    throw new Failure(
      400,
      `${total} users match; ask for at most ${MAX_ROWS_PER_PAGE}, with rowsPerPage and pageNumber`,
    );
  const users =
    rows > 0
      ? await searchUsers(service.database, condition, order ?? { key: 'alias', descending: false }, {
          offset,
          limit: rows,
        })
      : [];
  return exchange.page('User', { total, items: users.map((user) => itemOf(user, timeZone)) });
};

const add: Operation = async (exchange) => {
  const { service, caller } = exchange;
  const fields = exchange.body('User');
  const user = {
    alias: fields.required('Alias'),
    extension: withContext(fields.required('DtmfAccessId'), fields.text('MailboxContext')?.trim()),
    firstName: fields.text('FirstName')?.trim(),
    lastName: fields.text('LastName')?.trim(),
    email: fields.text('EmailAddress')?.trim(),
    template: await templateNamed(service.database, exchange.parameters.text('templateAlias')),
  };
  const id = await addPatchedUser(service.database, service.auth.hasher, caller.origin, user, patchOf(service, fields));
  return exchange.created(userPath(id));
};

export const USERS: Resources = {
  '/users': { GET: list, POST: add },
  '/users/:user': {
    GET: async (exchange) => exchange.item('User', itemOf(await userIn(exchange), await timeZoneOf(exchange.service))),
    async PUT(exchange) {
      const { service, caller } = exchange;
      const user = await userIn(exchange);
      const patch = patchOf(service, exchange.body('User'), itemOf(user, await timeZoneOf(service)));
      await patchUser(service.database, caller.origin, user.id, patch);
      return exchange.done();
    },
    async DELETE(exchange) {
      await removeUser(exchange.service.database, exchange.caller.origin, (await userIn(exchange)).id);
      return exchange.done();
    },
  },
};
