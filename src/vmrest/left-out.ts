/** Parts of Cisco's API that scripts do use, and that answer with the reason why they are missing. */
import type { Operation, Resource, Resources } from './exchange.js';
import { Failure } from './failure.js';

function leftOut(reason: string): Resource {
  const refuse: Operation = () => Promise.reject(new Failure(400, reason));
  return { GET: refuse, POST: refuse, PUT: refuse, DELETE: refuse, helpDeskWrites: true };
}

export const LEFT_OUT: Resources = {
  '/user/credential/pin': leftOut(
    'this request is left out, as it puts a PIN in a URL; PUT Credentials to /vmrest/users/ID/credential/pin',
  ),
  '/import/users/ldap': leftOut('vmgate does not import from LDAP; POST to /vmrest/users with LdapType 3'),
};
