const form = document.querySelector("#editor");
const { title, price, csrfmiddlewaretoken: csrf } = form.elements;
let tag; // Of the version that the form shows.

function report(response, words) {
  const line = document.createElement("li");
  line.textContent = `${response.status}: ${words[response.status] ?? response.statusText}`;
  line.className = response.status >= 400 ? "refused" : "";
  document.querySelector("#answers").append(line);
}

// "no-store" keeps the browser's own cache from turning a 304 into a 200.
const get = (headers) => fetch(form.action, { headers, cache: "no-store" });

function put(version, product) {
  const headers = { "Content-Type": "application/json", "If-Match": version };
  if (csrf) headers["X-CSRFToken"] = csrf.value;
  return fetch(form.action, { method: "PUT", headers, body: JSON.stringify(product) });
}

async function refresh() {
  const response = await get(tag ? { "If-None-Match": tag } : {});
  if (response.ok) {
    tag = response.headers.get("ETag");
    ({ name: title.value, price: price.value } = await response.json());
  }
  report(response, { 200: "loaded the current version", 304: "nothing has changed" });
}

form.onsubmit = async (event) => {
  event.preventDefault();
  const response = await put(tag, { name: title.value, price: Number(price.value) });
  if (response.ok) tag = response.headers.get("ETag");
  report(response, { 200: "saved", 412: "refused, as someone else has edited it since" });
};

document.querySelector("#colleague").onclick = async () => {
  const current = await get({});
  const product = await current.json();
  const response = await put(current.headers.get("ETag"), { ...product, price: product.price + 1 });
  report(response, { 200: "a colleague raised the price" });
};

document.querySelector("#refresh").onclick = refresh;
refresh();
