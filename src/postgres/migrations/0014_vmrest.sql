-- The orders in which /vmrest pages through users. Each includes its columns, so that skipped rows are not fetched.

CREATE INDEX users_by_first_name ON vmgate.users (lower(first_name), id) INCLUDE (first_name);
CREATE INDEX users_by_last_name ON vmgate.users (lower(last_name), id) INCLUDE (last_name);
CREATE INDEX users_by_display_name ON vmgate.users (lower(coalesce(nullif(btrim(first_name || ' ' || last_name), ''), alias)), id)
  INCLUDE (first_name, last_name, alias);
CREATE INDEX users_by_email ON vmgate.users (lower(email), id) INCLUDE (email);
CREATE INDEX users_by_creation ON vmgate.users (created_at, id);

-- Those whom users_by_email cannot find by one address.
CREATE INDEX users_with_several_emails ON vmgate.users (id) WHERE strpos(email, '|') > 0;
