export const $ = id => document.getElementById(id);

// Strings among the children become text nodes, so nothing that a user, a model or a tool wrote is read as markup.
export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

// Makes an event handler that shows its failure on the page.
export const action = work => async event => {
  event?.preventDefault();
  $('error').textContent = '';
  try {
    await work();
  } catch (error) {
    $('error').textContent = error.message;
  }
};
