# These pages repeat every public name, and would push the API and the guide down the results.
search: false
